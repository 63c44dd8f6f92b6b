# SPDX-License-Identifier: MIT
"""State that all the instances of an object have in common, for as long as one refers to it."""

import os
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from ._handle import Handle

T = TypeVar("T")

_states: "weakref.WeakValueDictionary[tuple[int, Hashable], Any]" = weakref.WeakValueDictionary()
# Re-entrant, since a signal handler or a finalizer may open an object.
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


def in_common(handle: Handle, purpose: Hashable, make: Callable[[], T]) -> T:
    """Find the object's state for that purpose, or make it."""
    key = handle.id, purpose
    with _lock:
        state = _states.get(key)
        return cast(T, _states.setdefault(key, make()) if state is None else state)
