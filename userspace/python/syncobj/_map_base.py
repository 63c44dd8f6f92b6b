# SPDX-License-Identifier: MIT
"""What the two Map classes share: opening, the form of values, and the calls of several steps.

Each of those calls takes `how`, which core/map.c explains.
"""

import contextlib
import errno
import operator
import pickle
import re
from typing import Any, Generic, Literal, NamedTuple, NoReturn, TypeVar, cast

from . import _core
from ._base import Shared, name_by_keyword
from ._common import in_common
from ._handle import Access, Handle, open_handle, within
from ._map_tasks import Tasks

V = TypeVar("V")
How = float | None | _core.Guard
OnlyIf = Literal["absent", "present"] | None

DEFAULT_SIZE = 16 << 20
MISSING: Any = object()
CONDITIONS = {None: 0, "absent": _core.IF_ABSENT, "present": _core.IF_PRESENT}
# Every pickle of protocol 2 or later begins so, and no decimal number does.
PICKLED = 0x80
_NUMBER = re.compile(rb"0|-?[1-9][0-9]{0,19}")


class MapStats(NamedTuple):
    """A map's figures. The entries and bytes include any that have expired but are still there."""

    size: int
    capacity: int
    bytes: int
    entries: int
    hits: int
    misses: int
    evictions: int
    evict: bool


def _refuse_damaged() -> NoReturn:
    raise OSError(errno.EUCLEAN, "the map's memory has been overwritten; clear() mends it")


def _explain(error: OSError, handle: Handle, size: int) -> None:
    if error.errno == errno.EPROTOTYPE:
        error.strerror = "the object is not a map"
    if error.errno == errno.EDQUOT:
        error.strerror = f"{error.strerror} (max_bytes); a map counts as three times its size"
    if error.errno != errno.EPROTO:
        return
    try:
        has, *_, evicts = _core.Map(handle, 0, 0).stats()
    except OSError:
        return
    how = "without evict=True"
    if size and not 0 <= has - max(size, 8192) < 4096 or evicts:
        how = f"with size={has} (not {size})"
    error.strerror = (f"the map exists {how}, which cannot change; open it as it is, or use a new "
                      "name and copy the entries, or unlink() it to start afresh")


def _open(access: Access, size: int, evict: bool | None) -> Handle:
    """As syncobj_map_open() does, this makes the lock persistent only once it is a map."""
    flags = bool(evict) * _core.EVICT | bool(access.create) * _core.CREATE
    try:
        handle = open_handle(_core.KIND_RWLOCK, access._replace(persist=False), _core.ROLLBACK)
    except OSError as error:
        if error.errno == errno.EPROTO and "rollback" in str(error):
            raise OSError(errno.EPROTOTYPE, "the object is not a map", access.name) from None
        raise
    refusal = _make_map(handle, flags, size, evict)
    if not refusal:
        if access.persist:
            with contextlib.suppress(FileNotFoundError):
                open_handle(_core.KIND_RWLOCK, access._replace(create=False), _core.ROLLBACK)
        return handle
    # The traceback would keep the lock, and so its name.
    del handle
    raise OSError(*refusal, access.name)


def _make_map(handle: Handle, flags: int, size: int, evict: bool | None) -> tuple[int, str] | None:
    """Return the error, if there is one."""
    try:
        try:
            evicts = _core.Map(handle, flags, size).stats()[-1]
        except FileNotFoundError:
            if size or not flags & _core.CREATE:
                raise
            evicts = _create_by_default(handle, flags).stats()[-1]
    except OSError as error:
        _explain(error, handle, size)
        return error.errno, error.strerror
    return (errno.EPROTO, "the map exists with evict=True") if evict is False and evicts else None


def _create_by_default(handle: Handle, flags: int) -> _core.Map:
    """Another process may have given it a size first."""
    try:
        return _core.Map(handle, flags, DEFAULT_SIZE)
    except OSError as error:
        if error.errno != errno.EPROTO:
            raise
        handle.map(0)
        return _core.Map(handle, flags, len(memoryview(cast(Any, handle))))


class Map(Shared, Generic[V]):
    _sort = "map"

    @name_by_keyword
    def __init__(self, *, name: str | None = None, size: int | None = None,
                 evict: bool | None = None, raw: bool = False, create: bool = True,
                 persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        size = 0 if size is None else operator.index(within("size", size, 1, _core.MAX_DATA + 1))
        if name is None and persist:
            raise ValueError("persist=True needs a name")
        handle = _open(Access(name, create, persist, mode, group), size, evict)
        handle.repair = _refuse_damaged
        self._assemble(handle, raw)

    def _attach(self) -> None:
        self._tasks = in_common(self._handle, Tasks, Tasks)
        self._map = _core.Map(self._handle, 0, 0, self._tasks)
        self._writer = _core.Guard(self._handle, _core.WAY_WRITE, _core.BY_THREAD)
        self._raw: bool = self._parts[1]

    def fileno(self) -> int:
        raise TypeError("a Map has no descriptor to poll")

    def stats(self) -> MapStats:
        """Its figures, over all processes. This never waits."""
        return MapStats(*self._map.stats())

    def _status(self) -> str:
        stats = self.stats()
        return f"{stats.entries} entries in {stats.bytes}/{stats.capacity} bytes"

    def _encode(self, value: Any) -> bytes:
        """An int is a decimal number, as incr(), C and the shell keep their counters."""
        if self._raw:
            if isinstance(value, str):
                raise TypeError("with raw=True a value is bytes; encode() the str")
            return value if type(value) is bytes else memoryview(value).tobytes()
        if type(value) is int and value.bit_length() <= 64:
            return b"%d" % value
        return pickle.dumps(value)

    def _decode(self, key: str, stored: bytes) -> Any:
        if self._raw:
            return stored
        if stored and stored[0] == PICKLED:
            return pickle.loads(stored)
        if _NUMBER.fullmatch(stored):
            return int(stored)
        raise pickle.UnpicklingError(
            f"{key!r} has {stored[:40]!r}, which is neither a pickle nor a number. To read plain "
            "bytes, as the tool and C programs store, open the map with raw=True")

    def _condition(self, only_if: OnlyIf) -> int:
        if only_if not in CONDITIONS:
            raise ValueError(f"only_if must be 'absent', 'present' or None, not {only_if!r}")
        return CONDITIONS[only_if]

    def _replace(self, key: str, old: object, new: bytes, ttl: float | None, how: How) -> bool:
        """Equal objects can have different pickles, so the comparison is made here."""
        while (stored := self._map.get(key, how)) is not None:
            if self._decode(key, stored) != old:
                break
            if self._map.change(key, new, ttl, stored, how):
                return True
        return False

    def _pop(self, key: str, default: Any, how: How) -> Any:
        """A value that cannot be unpickled stays."""
        while (stored := self._map.get(key, how)) is not None:
            value = self._decode(key, stored)
            if self._map.change(key, None, None, stored, how):
                return value
        if default is MISSING:
            raise KeyError(key)
        return default

    def _setdefault(self, key: str, default: Any, ttl: float | None, how: How) -> Any:
        while (stored := self._map.get(key, how)) is None:
            if self._map.change(key, self._encode(default), ttl, _core.IF_ABSENT, how):
                return default
        return self._decode(key, stored)

    def _decoded(self, items: list[tuple[str, bytes]]) -> dict[str, V]:
        return {key: self._decode(key, stored) for key, stored in items}
