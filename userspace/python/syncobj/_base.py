# SPDX-License-Identifier: MIT
"""What the classes for threads and those for tasks share: all that does not wait."""

import errno
import functools
import operator
import sys
from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, TypeVar, cast

from . import _core
from ._handle import ASYNC_REPAIR, Access, Handle, open_handle, within

_S = TypeVar("_S", bound="Shared")
_F = TypeVar("_F", bound=Callable[..., None])
# The permit or a claim's token, a claim's deliveries, its message, and a repair for a task.
Taken = tuple[int, int, bytes | _core.Parcel, Awaitable[None] | None]

# Gives a writable view of data[start:stop].
Edit = Callable[[int, int], memoryview]

_CO_COROUTINE = 0x80


def name_by_keyword(init: _F) -> _F:
    """No constructor takes a string by position, so one that comes that way is meant as a name."""
    @functools.wraps(init)
    def checked(self: object, *args: object, **options: object) -> None:
        for arg in args:
            if isinstance(arg, (str, bytes)):
                raise TypeError(f"{type(self).__name__}() takes a name by keyword: name={arg!r}")
        init(self, *args, **options)

    return cast(_F, checked)


class Shared:
    """An object is made of its parts: a handle, and whatever else its constructor has decided."""

    _handle: Handle
    _parts: tuple[Any, ...]
    _sort: ClassVar[str]

    def _assemble(self, *parts: Any) -> None:
        self._parts = parts
        self._handle = parts[0]
        self._attach()

    def _attach(self) -> None:
        """Set up what depends on the parts."""

    def _status(self) -> str:
        raise NotImplementedError

    @classmethod
    def wrap(cls: type[_S], other: "Shared") -> _S:
        """The same object as this class: Lock.wrap(aio_lock), or aio.Queue.wrap(queue)."""
        if getattr(other, "_sort", None) != cls._sort:
            raise TypeError(f"{cls.__name__} cannot wrap {other!r}")
        wrapper = cls.__new__(cls)
        wrapper._assemble(*other._parts)
        return wrapper

    def __getstate__(self) -> tuple[Any, ...]:
        return self._parts

    def __setstate__(self, parts: tuple[Any, ...]) -> None:
        self._assemble(*parts)

    def fileno(self) -> int:
        """A descriptor that is readable while get(), wait() or acquire() would not have to wait."""
        return self._handle.fileno()

    @property
    def name(self) -> str | None:
        return self._handle.name

    @property
    def created(self) -> bool:
        """True if the constructor created the object, and False if it found it by name."""
        return bool(self._handle.flags & _core.CREATED)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<{type(self).__name__}{name} at {id(self):#x} {self._status()}>"


def _is_async_def(function: object) -> bool:
    """The inspect module is slow to import at the start, and may be out of reach later."""
    while isinstance(function, functools.partial):
        function = function.func
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    return bool(flags & _CO_COROUTINE)


class Repairable(Shared):
    _awaits_repair: ClassVar[bool] = False

    @property
    def repair(self) -> Callable[..., object] | None:
        """What an acquire calls, with the object held, if the last owner died holding it."""
        return self._handle.repair

    @repair.setter
    def repair(self, function: Callable[..., object] | None) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"repair must be a function, not {function!r}")
        if not self._awaits_repair and _is_async_def(function):
            raise TypeError(ASYNC_REPAIR)
        self._handle.repair = function


class Guarding(Repairable):
    """A lock, with its data."""

    _kind: ClassVar[int]

    @name_by_keyword
    def __init__(self, *, name: str | None = None, repair: Callable[[], object] | None = None,
                 size: int = 0, rollback: bool = False,
                 create: bool = True, persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        access = Access(name, create, persist, mode, group)
        within("size", size, 0, _core.MAX_DATA)
        if rollback and not size:
            raise ValueError("rollback=True needs a size for the data")
        handle = open_handle(self._kind, access, _core.ROLLBACK if rollback else 0)
        if repair and handle.flags & _core.ROLLBACK:
            raise ValueError("a lock with rollback=True would never call repair")
        if size:
            _view(handle, size)
        self._assemble(handle)
        self.repair = repair

    @property
    def data(self) -> memoryview:
        """The shared memory that the lock guards. With rollback, only a transaction may write."""
        view = _view(self._handle)
        return view.toreadonly() if self._handle.flags & _core.ROLLBACK else view

    def locked(self) -> bool:
        """True if anyone, in any process, holds the lock at this moment."""
        return self._handle.state().holders > 0

    def _status(self) -> str:
        return "locked" if self.locked() else "unlocked"

    def _span(self, start: int, stop: int | None) -> tuple[int, int]:
        """The start and the length of a transaction."""
        if not self._handle.flags & _core.ROLLBACK:
            raise ValueError("a transaction needs a lock with rollback=True")
        size = len(self.data)
        stop = size if stop is None else within("stop", stop, 0, size)
        return within("start", start, 0, stop), operator.index(stop) - operator.index(start)

    def _no_span(self) -> tuple[int, int]:
        """For a transaction that names its ranges later."""
        self._span(0, 0)
        return 0, -1


def _view(handle: Any, size: int = 0) -> memoryview:
    """The data, which is mapped on first use. A size of 0 accepts any."""
    try:
        handle.map(size)
    except OSError as error:
        if error.errno == errno.ENODATA:
            raise ValueError("the lock has no data; give it a size") from None
        if error.errno == errno.EPROTO:
            text = f"the object exists with size={len(_view(handle))} (not {size})"
            raise OSError(error.errno, text, handle.name) from None
        raise
    return memoryview(handle)


class Lock(Guarding):
    _sort = "lock"
    _kind = _core.KIND_MONITOR
    _reentrant: ClassVar[bool] = False


class RWLock(Guarding):
    _sort = "reader-writer lock"
    _kind = _core.KIND_RWLOCK


class Condition(Shared):
    """Its handle is the bell, which core/condition.c explains."""

    _sort = "condition"
    _lock_types: ClassVar[tuple[type[Lock], type[Lock]]]
    _lock: Lock

    @name_by_keyword
    def __init__(self, lock: Lock | None = None, *, name: str | None = None,
                 repair: Callable[[], object] | None = None,
                 create: bool = True, persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        plain, reentrant = self._lock_types
        if lock is None:
            lock = reentrant(name=name, repair=repair, create=create, persist=persist, mode=mode,
                             group=group)
        elif not isinstance(lock, (plain, reentrant)):
            raise TypeError(f"the lock must be a Lock or an RLock of the same module: {lock!r}")
        elif repair:
            raise ValueError("give the repair function to the lock")
        elif name is not None and not lock.name:
            raise ValueError("a condition with a name needs a lock with a name")
        # No state is kept in the bell, so it never has to persist.
        bell_name = None if name is None else f"{name}.waiters"
        access = Access(bell_name, True, False, mode, group)
        self._assemble(open_handle(_core.KIND_SEM, access, _core.FIFO), lock)

    def _attach(self) -> None:
        lock = self._parts[1]
        if not isinstance(lock, self._lock_types):
            lock = self._lock_types[lock._reentrant].wrap(lock)
        self._lock = lock

    @property
    def name(self) -> str | None:
        return self._handle.name and self._handle.name.removesuffix(".waiters")

    def fileno(self) -> int:
        raise TypeError("a Condition has no descriptor to poll; use an Event")

    def _status(self) -> str:
        return f"{self._lock._status()}, {self._handle.state().waiters} waiting"

    def locked(self) -> bool:
        return self._lock.locked()

    def notify(self, n: int = 1) -> None:
        raise NotImplementedError

    def notify_all(self) -> None:
        self.notify(sys.maxsize)


class Semaphore(Shared):
    _sort = "semaphore"
    _bounded: ClassVar[bool] = False

    @name_by_keyword
    def __init__(self, value: int = 1, *, name: str | None = None,
                 create: bool = True, persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        access = Access(name, create, persist, mode, group)
        sizes = within("value", value, 0, _core.MAX_VALUE), 0
        self._assemble(open_handle(_core.KIND_SEM, access, 0, sizes),
                       value if self._bounded else _core.MAX_VALUE)

    def get_value(self) -> int:
        return self._handle.value()

    def _status(self) -> str:
        return f"value={self.get_value()}"


class Permits(Repairable):
    _sort = "permits"

    @name_by_keyword
    def __init__(self, count: int, *, name: str | None = None,
                 repair: Callable[[int], object] | None = None,
                 create: bool = True, persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        access = Access(name, create, persist, mode, group)
        sizes = within("count", count, 1, _core.MAX_PERMITS), 0
        self._assemble(open_handle(_core.KIND_SEM, access, _core.OWNED, sizes))
        self.repair = repair

    def get_value(self) -> int:
        """The number of permits that are free."""
        return self._handle.state().value

    def _status(self) -> str:
        return f"{self.get_value()}/{self._handle.count} free"


def permit_of(taken: Taken | None) -> int:
    if taken is None:
        raise TimeoutError("no permit was free in time")
    return taken[0]


class Event(Shared):
    _sort = "event"

    @name_by_keyword
    def __init__(self, *, name: str | None = None,
                 create: bool = True, persist: bool = False, mode: int | None = None,
                 group: int | str | None = None) -> None:
        access = Access(name, create, persist, mode, group)
        self._assemble(open_handle(_core.KIND_EVENT, access))

    def _attach(self) -> None:
        self._guard = _core.Guard(self._handle, _core.WAY_EVENT)

    def is_set(self) -> bool:
        return self._guard.acquire(False)

    def set(self) -> None:
        self._handle.set()

    def clear(self) -> None:
        self._handle.reset()

    def _status(self) -> str:
        return "set" if self._handle.state().value else "unset"
