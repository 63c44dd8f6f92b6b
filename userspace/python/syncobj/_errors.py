# SPDX-License-Identifier: MIT
"""The exceptions, and which of the library's errors gives which."""

import errno
import pickle
import sys

NESTED_TRANSACTION = "a transaction acquires the lock itself, so the caller must not hold it"
BLOCK_IN_USE = "this block is in use already; make one for each 'with'"


class OwnerDiedWarning(RuntimeWarning):
    """The last owner died while it held the object, and there is no repair function."""

    __module__ = "syncobj"


class NotHeldError(ValueError, RuntimeError, AssertionError):
    """The caller does not hold the lock. The standard library raises one of its three bases."""

    __module__ = "syncobj"


class DeadlockError(RuntimeError):
    """Waiting would close a cycle of locks. The caller still holds what it held."""

    __module__ = "syncobj"


class AbandonedError(RuntimeError):
    """Whoever adopted the event failed or died, and so never set it."""

    __module__ = "syncobj"


class DisconnectedError(EOFError, BrokenPipeError):
    """The other side of an attached queue has gone. A Connection raises one of its two bases."""

    __module__ = "syncobj"


class BadMessageError(pickle.UnpicklingError):
    """A message cannot be unpickled. It has left the queue, and its bytes are in message."""

    __module__ = "syncobj"

    def __init__(self, message: bytes) -> None:
        super().__init__(message)
        self.message = message

    def __str__(self) -> str:
        start = f"{self.message[:40]!r}{'...' if len(self.message) > 40 else ''}"
        advice = ("To receive plain bytes, as the tool and C programs send, open the queue with "
                  "raw=True")
        if self.message[:1] == b"\x80" and self.__cause__:
            advice = f"The cause is {self.__cause__!r}"
        return (f"the message {start} cannot be unpickled, and has left the queue; its bytes are "
                f"in this exception's .message. {advice}")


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
    if number == errno.EOWNERDEAD:
        return AbandonedError("the event was abandoned: whoever adopted it failed or died "
                              "before setting it")
    if number == errno.EPIPE:
        return ShutDown(text)
    if number == errno.ENOTCONN:
        return DisconnectedError(text)
    if number == errno.EOVERFLOW:
        return ValueError("the semaphore was released too many times")
    if number == errno.EALREADY:
        return RuntimeError(BLOCK_IN_USE)
    if number == errno.ETXTBSY:
        return NotHeldError("a transaction holds the lock, until the end of its block")
    if number == errno.ELOOP:
        return RuntimeError(NESTED_TRANSACTION)
    return OSError(number, text)


def from_map_errno(number: int, text: str) -> Exception:
    if number == errno.EAGAIN:
        return TimeoutError("the map was not free in time")
    if number == errno.EMSGSIZE:
        return ValueError("the key and the value are larger than the whole map")
    if number == errno.EDOM:
        return ValueError("the value is not an int of 64 bits")
    if number == errno.EOVERFLOW:
        return OverflowError("the sum would not fit in 64 bits")
    if number == errno.ENOSPC:
        text = "the map is full; delete keys, or create it with a larger size or with evict=True"
    if number == errno.ENOBUFS:
        text = "the transaction is undone, as the log has no room for it; change less at a time"
    return from_errno(number, text)
