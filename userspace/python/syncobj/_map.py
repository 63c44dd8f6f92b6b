# SPDX-License-Identifier: MIT
"""The map whose calls block the thread."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from contextlib import AbstractContextManager, suppress
from pickle import loads
from typing import Any

from . import _core, _map_base
from ._errors import DeadlockError
from ._map_base import MISSING, PICKLED, OnlyIf, V


class _Items(ItemsView[str, V]):
    """The standard views would look each key up again, when it may have gone."""

    _mapping: "Map[V]"

    def __iter__(self) -> Iterator[tuple[str, V]]:
        return iter(self._mapping.copy().items())


class _Values(ValuesView[V]):
    _mapping: "Map[V]"

    def __iter__(self) -> Iterator[V]:
        return iter(self._mapping.copy().values())

    def __contains__(self, value: object) -> bool:
        return value in self._mapping.copy().values()


class Map(_map_base.Map[V], MutableMapping[str, V]):
    """A dictionary that processes share: str keys, and pickled values or with raw=True bytes."""

    __module__ = "syncobj"

    def _attach(self) -> None:
        super()._attach()
        self._to_pop: list[str] = []

    def get(self, key: str, default: Any = None, *, timeout: float | None = None) -> Any:
        stored = self._map.get(key, timeout)
        if stored is None:
            return default
        if not self._raw and stored and stored[0] == PICKLED:
            return loads(stored)
        return self._decode(key, stored)

    def set(self, key: str, value: V, ttl: float | None = None, *, only_if: OnlyIf = None,
            timeout: float | None = None) -> bool:
        """Store the value, for ttl seconds or for good. Return False if only_if prevents that."""
        condition = 0 if only_if is None else self._condition(only_if)
        return self._map.change(key, self._encode(value), ttl, condition, timeout)

    def replace(self, key: str, old: V, new: V, ttl: float | None = None, *,
                timeout: float | None = None) -> bool:
        """Store the new value only if the present one equals the old. Return whether it did."""
        return self._replace(key, old, self._encode(new), ttl, timeout)

    def incr(self, key: str, amount: int = 1, ttl: float | None = None, *,
             timeout: float | None = None) -> int:
        """Add to an int, and return the sum. A missing key counts from 0, and gets the ttl."""
        return self._map.add(key, amount, ttl, timeout)

    def delete(self, key: str, *, timeout: float | None = None) -> bool:
        """Return whether the key was there."""
        return self._map.change(key, None, None, 0, timeout)

    def pop(self, key: str, default: Any = MISSING, *, timeout: float | None = None) -> Any:
        return self._pop(key, default, timeout)

    def popitem(self) -> tuple[str, V]:
        """The keys are listed once for many calls."""
        while keys := self._to_pop or self._map.list(False, None):
            self._to_pop = keys
            with suppress(KeyError, IndexError):
                key = keys.pop()
                return key, self.pop(key)
        raise KeyError("the map is empty")

    def setdefault(self, key: str, default: Any = None, ttl: float | None = None, *,
                   timeout: float | None = None) -> Any:
        return self._setdefault(key, default, ttl, timeout)

    def expire(self, key: str, ttl: float | None, *, timeout: float | None = None) -> bool:
        """Give the key a new time to live, or none. Return whether it is there."""
        return self._map.expire(key, ttl, timeout)

    def ttl(self, key: str, *, timeout: float | None = None) -> float:
        """The seconds that the key has left, which may be math.inf."""
        left = self._map.ttl(key, timeout)
        if left is None:
            raise KeyError(key)
        return left

    def update(self, other: Any = (), /, *, ttl: Any = None, timeout: Any = None,
               **more: V) -> None:
        """Store them in one transaction, which is the caller's if there is one."""
        pairs = dict(other.copy() if isinstance(other, Map) else other, **more)
        encoded = [(key, self._encode(value)) for key, value in pairs.items()]

        def store() -> None:
            for key, value in encoded:
                self._map.change(key, value, ttl, 0, None)

        if self._writer._is_owned():
            store()
        else:
            with self.transaction(timeout=timeout):
                store()

    def copy(self, *, timeout: float | None = None) -> dict[str, V]:
        """All the entries at one moment."""
        return self._decoded(self._map.list(True, timeout))

    def clear(self, *, timeout: float | None = None) -> None:
        self._map.clear(timeout)

    def transaction(self, *, timeout: float | None = None) -> AbstractContextManager["Map[V]"]:
        """A block in which this thread's calls take effect together, or not at all."""
        if self._writer._is_owned():
            raise DeadlockError("this thread is in a transaction on the map already")
        if timeout is None:
            self._tasks.check_sleep()
        self._tasks.become_author()
        return _core.Transaction(self._writer, 0, -1, timeout, self)

    def items(self) -> ItemsView[str, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def __getitem__(self, key: str) -> V:
        value: V = self.get(key, MISSING)
        if value is MISSING:
            raise KeyError(key)
        return value

    def __setitem__(self, key: str, value: V) -> None:
        self._map.change(key, self._encode(value), None, 0, None)

    def __delitem__(self, key: str) -> None:
        if not self.delete(key):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._map.ttl(key, None) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._map.list(False, None))

    def __len__(self) -> int:
        return self._map.count(None)
