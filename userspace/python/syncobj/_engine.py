# SPDX-License-Identifier: MIT
"""What the executor and Pool share: tasks go out on one queue, and results come back on another.

A task waits in the backlog, unpickled, until there is room among those in flight. One thread
collects results, sends more tasks and replaces workers. submit() sends its task itself if nothing
is ahead of it, which saves a wake-up.

A KeyboardInterrupt can cut submit() short anywhere. So a task leaves the backlog only once it has
been sent, and that may be done twice, since the board lets only one copy run.
"""

import errno
import itertools
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import InvalidStateError
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any

from ._blocking import Queue
from ._board import MAX_SEATS, Board, Kind, decode, encode, label_of
from ._crew import Crew, Worker
from ._handle import within
from ._pickling import length_of
from ._task import Call, Task, WorkerDiedError, rebuild_error
from ._worker import Terms, Unsendable

# How much is sent ahead, beyond one task for each worker.
AHEAD = 255
AHEAD_BYTES = 64 << 20
# Results that are collected before more tasks are sent.
BATCH = 128
# How soon to try again for quota, or for a process. For the latter it doubles each time.
PAUSE_S = 0.05
LONGEST_PAUSE_WITH_NO_WORKER_S = 5
# A seat is given up after so many failed starts in a row. A SIGKILL is more likely to be chance.
MAX_FAILED_STARTS = 4
KILLS_FOR_A_FAILURE = 8

Signaller = Callable[[BaseProcess], None]
Outcome = tuple[Task, BaseException]


def _new_queue() -> Queue[bytes]:
    """The options are named so that a module which lacks them is refused."""
    return Queue(raw=True, long_messages=True, growable=True)


class Engine:
    def __init__(self, make_process: Callable[..., BaseProcess], size: int,
                 initializer: Callable[..., object] | None, initargs: Any, *,
                 remote_traceback: Callable[[str], BaseException], max_tasks: int | None,
                 retries: int = 0, task_timeout: float | None = None,
                 unsendable: Unsendable | None = None) -> None:
        self._size = within("the number of workers", size, 1, MAX_SEATS)
        self._remote_traceback, self._retries = remote_traceback, retries
        self._task_timeout, timed = task_timeout, task_timeout is not None
        self._board = Board(size, size + AHEAD, timed)
        terms = Terms(_new_queue(), _new_queue(), self._board, timed, max_tasks, unsendable)
        self._tasks, self._results = terms.tasks._handle, terms.results._handle
        self._crew = Crew(make_process, terms, initializer, initargs, task_timeout)

        # Re-entrant, since a finalizer may cancel a task.
        self._mutex = threading.RLock()
        self._backlog: deque[Task] = deque()
        self._flying: dict[int, Task] = {}
        self._flying_bytes = 0
        self._free_cells = list(range(size + AHEAD))
        self._serials = itertools.count(1)
        self._failed_starts = [0.0] * size
        self._refill_pause = self._refill_at = 0.0
        self._collector: threading.Thread | None = None
        self._collecting = threading.Lock()
        self._has_ended = False

        self.closing = False
        self.broken: BaseException | None = None
        # The latest process in each seat that has been filled.
        self.roll: list[BaseProcess] = []
        self.on_drained: Callable[[], None] | None = None

    @property
    def processes(self) -> list[BaseProcess]:
        return [worker.process for worker in self._crew.workers.copy().values()]

    @property
    def has_backlog(self) -> bool:
        return bool(self._backlog)

    def start(self, workers: int) -> None:
        """The threads come last, so that the first workers are not forked beside them."""
        with self._mutex:
            try:
                self._staff(workers)
            finally:
                collector = threading.Thread(target=self._collect, name="syncobj-collector",
                                             daemon=True)
                collector.start()
                self._collector = collector

    def submit(self, call: Call, first_workers: int = 0) -> Task:
        task, failures = Task(self, call), None
        with self._mutex:
            if self.broken:
                raise self._broken_error()
            if self.closing:
                raise RuntimeError("cannot schedule new futures after shutdown")
            if not self._collector:
                self.start(first_workers)
            try:
                if len(self.roll) < self._size and not self._refill_pause:
                    self._staff(len(self._flying) + len(self._backlog) + 1)
                self._backlog.append(task)
                if len(self._backlog) == 1:
                    failures = self._dispatch()
                    if self._backlog and not self._flying:
                        self._nudge()
            except BaseException:
                self._crew.ring()
                self._nudge()
                raise
        self._fail(failures)
        return task

    def has_begun(self, task: Task) -> bool:
        with self._mutex:
            return bool(task.deaths or task.ticket and not task.withdrawn
                        and self._board.seat_of(task.ticket) is not None)

    def withdraw(self, task: Task) -> bool:
        """Make sure that the task never begins. One that has been sent is still answered."""
        with self._mutex:
            if not task.keeper or task.deaths:
                return False
            if task.withdrawn or not task.ticket or self._board.cancel(task.ticket):
                task.withdrawn = True
            return task.withdrawn

    def close(self, cancel: bool = False) -> None:
        """Take no more tasks, and end once the others have. Without cancel, this takes no lock."""
        self.closing = True
        if cancel:
            with self._mutex:
                tasks = [task for task in (*self._flying.values(), *self._backlog)
                         if self.withdraw(task)]
            for task in tasks:
                task.mark_cancelled()
        self._nudge()

    def abort(self, send_signal: Signaller = BaseProcess.terminate) -> list[Task]:
        """Stop the workers. Return the tasks that will now never end."""
        with self._mutex:
            self.closing = True
            tasks = [*self._flying.values(), *self._backlog]
            self._flying.clear()
            self._backlog.clear()
            for task in tasks:
                task.keeper = task.call = task.message = None
            self._crew.dismiss_all(send_signal)
        self._nudge()
        if self.on_drained:
            self.on_drained()
        return tasks

    def give_up(self, cause: BaseException, send_signal: Signaller = BaseProcess.terminate) -> None:
        """Break the pool."""
        self.broken = self.broken or cause
        self._fail([(task, self._broken_error()) for task in self.abort(send_signal)])

    def join(self) -> None:
        with self._mutex:
            if self._crew.workers and not self._collector:
                self.start(0)
            collector = self._collector
        if collector and collector is not threading.current_thread():
            collector.join()

    def _nudge(self) -> None:
        try:
            self._results.send(encode(Kind.NUDGE, 0), 0, 0)
        except OSError:
            pass  # The server has been killed, and the collector has heard of that.

    def _broken_error(self) -> BrokenProcessPool:
        error = BrokenProcessPool(f"the pool is broken, by {type(self.broken).__name__}: "
                                  f"{self.broken}")
        error.__cause__ = self.broken
        return error

    @staticmethod
    def _fail(failures: list[Outcome] | None) -> None:
        """Without the mutex, since this runs callbacks."""
        for task, error in failures or ():
            try:
                if task.withdrawn:
                    task.mark_cancelled()
                else:
                    task.set_exception(error)
            except InvalidStateError:
                pass

    # With the mutex held.

    def _staff(self, wanted: int) -> None:
        """Fill the seats that have been, and more until there are as many as wanted."""
        for seat in range(max(len(self.roll), min(wanted, self._size))):
            while seat not in self._crew.workers:
                try:
                    self.roll[seat:seat + 1] = [self._crew.hire(seat)]
                except (BrokenPipeError, EOFError):
                    # The fork server's child has died already.
                    if self._count_failed_start(seat, -signal.SIGKILL):
                        raise

    def _refill(self) -> None:
        """Memory or processes may be short for a while, and the other workers can go on."""
        if time.monotonic() < self._refill_at:
            return
        try:
            self._staff(0)
            self._refill_pause = 0
        except (OSError, MemoryError):
            if not self._crew.workers and self._refill_pause > LONGEST_PAUSE_WITH_NO_WORKER_S:
                raise
            self._refill_pause = 2 * self._refill_pause or PAUSE_S
            self._refill_at = time.monotonic() + self._refill_pause

    def _count_failed_start(self, seat: int, exitcode: int | None) -> bool:
        """Return whether that was one too many."""
        self._failed_starts[seat] += 1 / KILLS_FOR_A_FAILURE if exitcode == -signal.SIGKILL else 1
        return self._failed_starts[seat] >= MAX_FAILED_STARTS

    def _dispatch(self) -> list[Outcome]:
        """Send what there is room for. Return the tasks that cannot be sent."""
        backlog = self._backlog
        failures: list[Outcome] = []
        while backlog:
            task = backlog[0]
            try:
                if task.keeper and not self._send(task):
                    return failures
            except (Exception, SystemExit) as error:
                self._land(task)
                failures.append((task, error))
            backlog.popleft()
        if self.on_drained:
            self.on_drained()
        return failures

    def _send(self, task: Task) -> bool:
        """Return False if it has to wait."""
        if task.withdrawn and not task.ticket:
            self._land(task)
            return True
        if task.cell is None:
            if not self._free_cells:
                return False
            task.cell = self._free_cells.pop()
        if task.message is None:
            ticket = task.ticket or next(self._serials) * self._board.cells + task.cell
            message = encode(Kind.TASK, ticket, task.call)
            if not task.ticket:
                self._board.post(ticket)
            task.ticket, task.message = ticket, message
        size, others = length_of(task.message), len(self._flying) - (task.ticket in self._flying)
        if others >= self._size and self._flying_bytes + size > AHEAD_BYTES:
            return False
        self._flying[task.ticket] = task
        try:
            sent = self._tasks.send(task.message, 0, 0)
        except OSError as error:
            # Results on their way may have the quota.
            if error.errno != errno.EDQUOT or not others:
                raise
            sent = False
        if not sent:
            del self._flying[task.ticket]
            return False
        self._flying_bytes, task.size = self._flying_bytes + size - task.size, size
        task.message = None
        return True

    def _unsend(self, task: Task) -> None:
        self._flying.pop(task.ticket, None)
        self._flying_bytes -= task.size
        if task.cell is not None:
            self._free_cells.append(task.cell)
        task.cell, task.ticket, task.size, task.message = None, 0, 0, None

    def _land(self, task: Task) -> None:
        self._unsend(task)
        task.keeper = task.call = None

    def _retry_or_fail(self, task: Task, worker: Worker) -> list[Outcome]:
        if not (task.withdrawn or worker.timed_out) and task.deaths < self._retries:
            task.deaths += 1
            self._unsend(task)
            # Behind a task that has its cell already, which may be the last.
            self._backlog.insert(bool(self._backlog and self._backlog[0].cell is not None), task)
            return []
        self._land(task)
        if worker.timed_out:
            return [(task, TimeoutError(f"the task took over {self._task_timeout} s, so its "
                                        "worker was killed"))]
        return [(task, WorkerDiedError(worker.process.pid, worker.process.exitcode))]

    # The collector.

    def _collect(self) -> None:
        # If start() was interrupted, it is called again, and there may be two of these.
        with self._collecting:
            if self._has_ended:
                return
            try:
                self._crew.watcher.start()
                while self._tend():
                    is_stalled = self._refill_pause or self._backlog and not self._flying
                    self._take_news(PAUSE_S if is_stalled else None)
            except BaseException as error:
                self.give_up(error)
            finally:
                self._has_ended = True
                self._crew.disband()

    def _tend(self) -> bool:
        """Return whether there can be any more news."""
        with self._mutex:
            failures = self._dispatch()
            if self.closing and not self._flying and not self._backlog:
                self._tasks.shutdown()
                goes_on = bool(self._crew.workers)
            else:
                if len(self._crew.workers) < len(self.roll):
                    self._refill()
                goes_on = True
        self._fail(failures)
        return goes_on

    def _take_news(self, timeout: float | None) -> None:
        """Results come in batches, since each turn at the mutex costs submit() a sleep."""
        answers: deque[tuple[int, int, Any]] = deque()
        kind = number = 0
        while len(answers) < BATCH and (message := self._results.recv(timeout)) is not None:
            kind, number = label_of(message)
            if kind > Kind.SKIPPED:
                break
            answers.append((kind, number, message))
            timeout = 0
        with self._mutex:
            tasks = deque(self._flying.get(ticket) for _, ticket, _ in answers)
            for task in filter(None, tasks):
                self._land(task)
        try:
            while tasks:
                self._finish(tasks.popleft(), *answers.popleft()[::2])
        except BaseException as error:
            self._fail([(task, error) for task in tasks if task])
            raise
        if kind == Kind.DIED:
            self._mourn(number)
        elif kind == Kind.FAILED_TO_START:
            self.give_up(rebuild_error(decode(message), self._remote_traceback))

    def _finish(self, task: Task | None, kind: int, message: Any) -> None:
        if not task:
            return
        try:
            value = decode(message)
        except BaseException as error:
            self._fail([(task, error)])
            return
        if kind == Kind.RESULT and not task.withdrawn:
            task.set_result(value)
        elif kind == Kind.ERROR:
            self._fail([(task, rebuild_error(value, self._remote_traceback))])
        else:
            task.mark_cancelled()

    def _mourn(self, seat: int) -> None:
        with self._mutex:
            worker, failures = self._crew.workers.pop(seat), []
            for task in list(self._flying.values()):
                if self._board.seat_of(task.ticket) == seat:
                    failures += self._retry_or_fail(task, worker)
            if not self._board.is_starting(seat):
                self._failed_starts[seat] = 0
            is_hopeless = (self._board.is_starting(seat)
                           and self._count_failed_start(seat, worker.process.exitcode))
        self._fail(failures)
        if is_hopeless:
            self.give_up(WorkerDiedError(worker.process.pid, worker.process.exitcode))
