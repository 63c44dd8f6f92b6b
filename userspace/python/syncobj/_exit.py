# SPDX-License-Identifier: MIT
"""Whether a process that is running its finalizers has failed.

In a child, up to Python 3.12.3 they run while the exception is being handled. Later they run
after Process._bootstrap() has returned, and only threading's exit functions still see its result.
"""

import contextlib
import os
import sys
import threading
from multiprocessing.process import BaseProcess
from types import FrameType

_exitcode = 0
# What the parent was handling as it forked, or had left unhandled at a prompt.
_inherited: list[BaseException | None] = []


def _errors() -> list[BaseException | None]:
    """A prompt leaves a last_value and carries on. So does Tkinter, from below the top frame."""
    traceback = getattr(sys, "last_traceback", None)
    is_fatal = traceback and not traceback.tb_frame.f_back and not hasattr(sys, "ps1")
    return [sys.exc_info()[1], sys.last_value if is_fatal else None]


os.register_at_fork(after_in_child=lambda: _inherited.extend(_errors()))


def _note_exitcode() -> None:
    global _exitcode
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code is not getattr(BaseProcess, "_bootstrap").__code__:
        frame = frame.f_back
    if frame:
        _exitcode = frame.f_locals.get("exitcode", 0)


with contextlib.suppress(RuntimeError):
    getattr(threading, "_register_atexit")(_note_exitcode)


def has_failed() -> bool:
    _note_exitcode()
    for error in _errors():
        if error is not None and not any(error is old for old in _inherited):
            return not isinstance(error, SystemExit) or bool(error.code)
    return bool(_exitcode)
