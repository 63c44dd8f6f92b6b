# SPDX-License-Identifier: MIT
"""The exceptions, and which of the library's errors gives which."""

import errno
import sys


class OwnerDiedWarning(RuntimeWarning):
    """The last owner died while it held the object, and there is no repair function."""

    __module__ = "syncobj"


class NotHeldError(ValueError, RuntimeError, AssertionError):
    """The caller does not hold the lock. The standard library raises one of its three bases."""

    __module__ = "syncobj"


class DeadlockError(RuntimeError):
    """Waiting would close a cycle of locks. The caller still holds what it held."""

    __module__ = "syncobj"


if sys.version_info >= (3, 13):
    from queue import ShutDown as ShutDown
else:
    class ShutDown(Exception):
        """The queue is shut down, and for a receiver, empty."""

        __module__ = "syncobj"


def from_errno(number: int, text: str) -> Exception:
    if number == errno.EPERM:
        return NotHeldError("the caller does not hold it (no process can release another's hold)")
    if number == errno.EDEADLK:
        return DeadlockError(text)
    if number == errno.EPIPE:
        return ShutDown(text)
    if number == errno.EOVERFLOW:
        return ValueError("the semaphore was released too many times")
    if number == errno.EALREADY:
        return RuntimeError("this block is in use already; make one for each 'with'")
    return OSError(number, text)
