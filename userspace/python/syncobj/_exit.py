# SPDX-License-Identifier: MIT
"""Whether a child process that is running its finalizers has failed.

Up to Python 3.12.3 they run while the exception is being handled. Later they run after
Process._bootstrap() has returned, and only threading's exit functions still see its result.
"""

import contextlib
import sys
import threading
from multiprocessing.process import BaseProcess
from types import FrameType

_exitcode = 0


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
    error = sys.exc_info()[1]
    if isinstance(error, SystemExit):
        return bool(error.code)
    return bool(error or _exitcode)
