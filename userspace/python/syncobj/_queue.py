# SPDX-License-Identifier: MIT
"""What the two Queue classes share: the shape, messages, and the backlog of an unbounded queue."""

import operator
import os
import pickle
import threading
import warnings
import weakref
from collections import deque
from queue import Empty, Full
from typing import Any, Generic, TypeVar, cast

from . import _core
from ._base import Shared, name_by_keyword
from ._common import in_common
from ._errors import BadMessageError, ShutDown
from ._handle import Handle, open_handle, within

T = TypeVar("T")

DEFAULT_CAPACITY = 256
DEFAULT_MSG_SIZE = 16384
# All of a queue's memory is allocated at once, so a long queue gets shorter messages by default.
DEFAULT_BYTES = 64 << 20
# A put() gives receivers this long to make room before it starts a thread for the backlog.
PATIENCE_S = 0.005
CANCEL_CHECK_S = 0.1


class Backlog:
    """The messages for which an unbounded queue has no room yet, and the thread that sends them.

    A message stays here until it has been sent, so that no later one overtakes it.
    """

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self.reset()
        _backlogs.add(self)

    def reset(self) -> None:
        self.messages: deque[bytes] = deque()
        self.cancelled = False
        self.shut_down = False
        self._lock = threading.Lock()
        self._feeder: threading.Thread | None = None

    def add(self, message: bytes) -> None:
        with self._lock:
            if self.shut_down:
                raise ShutDown("the queue is shut down")
            if not self._feeder:
                # Not a daemon, so that the process sends everything before it exits.
                feeder = threading.Thread(target=self._feed, name="syncobj-feeder", daemon=False)
                feeder.start()
                self._feeder = feeder
            self.messages.append(message)

    def shutdown(self) -> None:
        with self._lock:
            self.shut_down = True
            if not self._feeder:
                self._handle.shutdown()

    def join(self) -> None:
        if feeder := self._feeder:
            feeder.join()

    def _finished(self) -> bool:
        with self._lock:
            # A KeyboardInterrupt came as this thread was being started.
            if self._feeder is not threading.current_thread():
                return True
            if self.messages:
                return False
            self._feeder = None
            if self.shut_down:
                self._handle.shutdown()
            return True

    def _feed(self) -> None:
        while not self._finished():
            try:
                while self.messages and self._handle.send(self.messages[0], 0, CANCEL_CHECK_S):
                    self.messages.popleft()
            except ShutDown:
                with self._lock:
                    self.shut_down = True
                    lost = len(self.messages)
                    self.messages.clear()
                warnings.warn(f"another process shut the queue down before {lost} messages of "
                              "this one could be sent", RuntimeWarning)
            if self.cancelled and not threading.main_thread().is_alive():
                self.messages.clear()


_backlogs: "weakref.WeakSet[Backlog]" = weakref.WeakSet()


def _forget_backlogs() -> None:
    for backlog in _backlogs:
        backlog.reset()


os.register_at_fork(after_in_child=_forget_backlogs)


def _pickle_with_descriptors(obj: object) -> bytes:
    """Connections and sockets need multiprocessing's pickler, which is several times slower."""
    try:
        from multiprocessing.reduction import ForkingPickler
    except ImportError:
        # After chroot(). The message may be one that only seemed to need it.
        return pickle.dumps(obj)
    return bytes(ForkingPickler.dumps(obj))


class Queue(Shared, Generic[T]):
    _sort = "queue"

    @name_by_keyword
    def __init__(self, maxsize: int = 0, *, name: str | None = None, msg_size: int | None = None,
                 priorities: bool = False, raw: bool = False, persist: bool = False,
                 mode: int = 0o600) -> None:
        maxsize = within("maxsize", max(operator.index(maxsize), 0), 0, _core.MAX_CAPACITY)
        wanted = 0 if msg_size is None else within("msg_size", msg_size, 1, _core.MAX_MSG_SIZE)
        if maxsize * wanted > _core.MAX_QUEUE_BYTES:
            raise ValueError(f"maxsize times msg_size must be at most {_core.MAX_QUEUE_BYTES}")
        capacity = maxsize or min(DEFAULT_CAPACITY, DEFAULT_BYTES // (wanted or 1))
        defaults = capacity, min(DEFAULT_MSG_SIZE, DEFAULT_BYTES // capacity)
        handle = open_handle(_core.KIND_QUEUE, name, persist, mode,
                             _core.PRIORITIZED if priorities else 0, (maxsize, wanted), defaults)
        self._assemble(handle, raw, not (maxsize or priorities) and name is None)

    def _attach(self) -> None:
        _, self._raw, unbounded = self._parts
        self._backlog = (in_common(self._handle, Backlog, lambda: Backlog(self._handle))
                         if unbounded else None)
        self._closed = False

    @property
    def maxsize(self) -> int:
        """The number of messages at which put() waits, or 0 if it never does."""
        return 0 if self._backlog else self._handle.count

    @property
    def msg_size(self) -> int:
        return self._handle.msg_size

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError(f"{self!r} is closed")

    def _encode(self, obj: Any) -> bytes:
        if self._raw:
            message = obj if type(obj) is bytes else memoryview(obj).tobytes()
        else:
            try:
                message = pickle.dumps(obj)
            except TypeError:
                message = _pickle_with_descriptors(obj)
            else:
                if message.find(b"multiprocessing.") >= 0:
                    message = _pickle_with_descriptors(obj)
        if len(message) > self._handle.msg_size:
            raise ValueError(f"the message takes {len(message)} bytes, but the queue's msg_size "
                             f"is {self.msg_size}; create the queue with a larger msg_size")
        return message

    def _decode(self, message: bytes) -> T:
        try:
            return cast(T, message if self._raw else pickle.loads(message))
        except Exception as error:
            raise BadMessageError(message) from error

    def _send(self, message: bytes, priority: int, timeout: float | None) -> bool:
        if self._closed:
            self._check_open()
        backlog = self._backlog
        if not backlog or priority:
            return self._handle.send(message, priority, timeout)
        patience = PATIENCE_S if timeout is None else 0
        if backlog.messages or not self._handle.send(message, 0, patience):
            backlog.add(message)
        return True

    def _receive(self, timeout: float | None) -> bytes | None:
        if self._closed:
            self._check_open()
        # What this process has put must not seem to be missing while the feeder catches up.
        while self._backlog and self._backlog.messages:
            if (message := self._handle.recv(PATIENCE_S)) is not None:
                return message
            if self._handle.state().claimed == self._handle.count:
                break
        return self._handle.recv(timeout)

    def put_nowait(self, obj: T, *, priority: int = 0) -> None:
        if not self._send(self._encode(obj), priority, 0):
            raise Full

    def get_nowait(self) -> T:
        message = self._receive(0)
        if message is None:
            raise Empty
        return self._decode(message)

    def qsize(self) -> int:
        """The messages that are queued, and in this process's backlog; not those claimed."""
        waiting = len(self._backlog.messages) if self._backlog else 0
        return waiting + self._handle.state().value

    def empty(self) -> bool:
        return not self.qsize()

    def full(self) -> bool:
        state = self._handle.state()
        return 0 < self.maxsize <= state.value + state.claimed

    def shutdown(self) -> None:
        """In every process, put() raises ShutDown from now on, and get() once nothing is left."""
        (self._backlog or self._handle).shutdown()

    def close(self) -> None:
        """This instance will be used no more."""
        self._closed = True

    def join_thread(self) -> None:
        """Wait until this process's backlog has been sent."""
        if self._backlog:
            self._backlog.join()

    def cancel_join_thread(self) -> None:
        """Let this process exit without sending its backlog."""
        if self._backlog:
            self._backlog.cancelled = True

    def _status(self) -> str:
        return f"{self.qsize()} queued"
