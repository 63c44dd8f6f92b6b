# SPDX-License-Identifier: MIT
"""Opening an object, passing it to another process, and reporting a dead owner."""

import errno
import operator
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from . import _core
from ._errors import OwnerDiedWarning

# A program that does not ask for these options can still use an object that has them.
_TOLERATED = (_core.FIFO | _core.ISOLATED | _core.PREFER_READERS | _core.ROLLBACK
              | _core.PRIORITIZED | _core.IN_PLACE)


class State(NamedTuple):
    value: int
    holders: int
    waiters: int
    claimed: int


class Handle(_core.Handle):
    name: str | None
    flags: int
    count: int
    msg_size: int
    repair: Callable[..., object] | None

    def _described(self) -> "Handle":
        name, self.flags, self.count, self.msg_size = self._info()
        self.name = os.fsdecode(name) or None
        self.repair = None
        return self

    def state(self) -> State:
        return State(*self._state())

    def _owner_died(self, permit: int) -> None:
        """The extension calls this with the object held, and then clears the mark."""
        numbered = self.flags & _core.OWNED
        if self.repair and numbered:
            self.repair(permit)
        elif self.repair:
            self.repair()
        else:
            what = repr(self.name) if self.name else "an unnamed object"
            what = f"permit {permit} of {what}" if numbered else what
            _warn_of_death(f"the last owner of {what} died while holding it")

    def __reduce__(self) -> tuple[Any, ...]:
        from multiprocessing import context, reduction

        # As state, so that a repair function may refer back to the object.
        state = {"repair": self.repair}
        if context.get_spawning_popen():
            return _inherit, (reduction.DupFd(self.fileno()),), state
        if self.name:
            return _reopen, (self.name,), state
        raise RuntimeError("an object without a name can only be passed to a process as it "
                           "starts, in the args of a Process or the initargs of a Pool")


def _warn_of_death(message: str) -> None:
    """Unlike warnings.warn(), this reports a second death on the same line of the program."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    warnings.warn_explicit(message, OwnerDiedWarning, frame.f_code.co_filename, frame.f_lineno,
                           frame.f_globals.get("__name__"))


def _inherit(passed: Any) -> Handle:
    fd = passed.detach()
    os.set_inheritable(fd, False)
    return Handle._from_fd(fd)._described()


def _reopen(name: str) -> Handle:
    return _open(name, _core.KIND_ANY, 0, 0, 0, 0)


def _encode_name(name: str) -> bytes:
    encoded = os.fsencode(name)
    if not 0 < len(encoded.removeprefix(b"/")) < 256 or min(encoded) < 32 or 127 in encoded:
        raise ValueError(f"a name must be 1 to 255 bytes without control characters: {name!r}")
    return encoded


def _open(name: str | None, kind: int, flags: int, mode: int, count: int, msg_size: int) -> Handle:
    encoded = None if name is None else _encode_name(name)
    try:
        return Handle._open(encoded, kind, flags, mode, count, msg_size)._described()
    except OSError as error:
        if name is not None:
            error.filename = name
        raise


def within(option: str, value: int, low: int, high: int) -> int:
    if not low <= operator.index(value) <= high:
        raise ValueError(f"{option} must be from {low} to {high}, not {value}")
    return value


def open_handle(kind: int, name: str | None, persist: bool, mode: int, flags: int = 0,
                sizes: tuple[int, int] = (0, 0), defaults: tuple[int, int] = (0, 0)) -> Handle:
    """Open the object, or create it. A size of 0 is the existing object's, or else the default."""
    if persist and name is None:
        raise ValueError("persist=True needs a name")
    within("mode", mode, 0, 0o777)
    flags |= _core.CREATE | (_core.PERSIST if persist else 0)
    try:
        return _open(name, kind, flags, mode, sizes[0] or defaults[0], sizes[1] or defaults[1])
    except OSError as error:
        if error.errno != errno.EPROTO or name is None:
            raise
    try:
        found = _reopen(name)
    except FileNotFoundError:
        return open_handle(kind, name, persist, mode, flags, sizes, defaults)
    return _open(name, kind, flags | found.flags & _TOLERATED, mode, sizes[0] or found.count,
                 sizes[1] or found.msg_size)


def unlink(name: str) -> None:
    """Remove a name. Those who have the object open can go on using it."""
    number, text = _core.unlink(_encode_name(name))
    if number:
        raise OSError(number, text, name)
