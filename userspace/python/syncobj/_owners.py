# SPDX-License-Identifier: MIT
"""Which tasks hold a lock. The extension has one hold for each, and does not know whose it is."""

from . import _core
from ._errors import NotHeldError
from ._line import Task


class Owners:
    """The tasks that hold one object in one way. The end of such a task is a death."""

    def __init__(self) -> None:
        self._holds: dict[Task, tuple[int, _core.Guard]] = {}
        self.transactions: dict[Task, _core.Transaction] = {}

    def depth(self, task: Task) -> int:
        return self._holds[task][0] if task in self._holds else 0

    def set_depth(self, task: Task, depth: int, guard: _core.Guard) -> None:
        if depth and task not in self._holds:
            task.add_done_callback(self._ended)
        if depth:
            self._holds[task] = depth, guard
        elif self._holds.pop(task, None):
            task.remove_done_callback(self._ended)

    def _ended(self, task: Task) -> None:
        if hold := self._holds.pop(task, None):
            if transaction := self.transactions.pop(task, None):
                transaction.__exit__(GeneratorExit)
            else:
                hold[1]._abandon()

    def __del__(self) -> None:
        """These tasks will never run again, as their loop or their interpreter has gone."""
        for task in list(self._holds):
            try:
                self._ended(task)
            except NotHeldError:
                pass  # A forked child has the record, but not the hold.
