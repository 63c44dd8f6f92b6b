# SPDX-License-Identifier: MIT
"""The life of one of a pool's processes."""

import errno
import fcntl
import logging
import mmap
import os
import pickle
import signal
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.reduction import DupFd, ForkingPickler
from typing import Any, NamedTuple

from . import _barrier
from ._blocking import Queue
from ._board import Board, Kind, decode, encode, label_of
from ._errors import ShutDown

# Tasks on their way may have the quota that a large result needs, but soon give it back.
QUOTA_PAUSE_S = 0.05
QUOTA_PAUSES = 100

# Given the error and a result that cannot be sent, it makes the exception to send in its place.
Unsendable = Callable[[BaseException, object], BaseException]


class Setup:
    """The initializer and its arguments.

    multiprocessing would write them to a pipe, and wait for ever if the child died before it had
    read them. So they are pickled to a file, which the worker loads itself.
    """

    _passed: Any = None
    _file: Any = None

    def __init__(self, function: Callable[..., object] | None, args: Any) -> None:
        self._call = function, args

    def __getstate__(self) -> dict[str, Any]:
        self._file = open(os.memfd_create("syncobj-initializer"), "wb")
        ForkingPickler(self._file).dump(self._call)
        self._file.flush()
        return {"_passed": DupFd(self._file.fileno())}

    def close(self) -> None:
        if self._file:
            self._file.close()

    def run(self) -> list[_barrier.Barrier]:
        """Return the barriers among the arguments."""
        if self._passed:
            with open(self._passed.detach(), "rb") as file, \
                    mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
                self._call = pickle.loads(content)
        function, args = self._call
        barriers = _barrier.among(args)
        _barrier.join_all(barriers)
        if function:
            function(*args)
        _barrier.leave_all()
        return barriers


class Terms(NamedTuple):
    """What all the workers of a pool are given."""

    tasks: Queue[bytes]
    results: Queue[bytes]
    board: Board
    timed: bool
    max_tasks: int | None
    unsendable: Unsendable | None


def _tie_to_parent(lifeline: Connection) -> bool:
    """Have the kernel kill this process, whatever it is doing, when the pool's end is closed.

    PR_SET_PDEATHSIG would follow the thread that forked it, or the fork server.
    """
    fd = lifeline.fileno()
    os.set_inheritable(fd, False)
    fcntl.fcntl(fd, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(fd, fcntl.F_SETFL, os.O_ASYNC)
    return not lifeline.poll()


def _describe(error: BaseException) -> tuple[bytes, str]:
    """The traceback is kept apart, so that it arrives even if the error cannot be unpickled."""
    text = "".join(traceback.format_exception(error))
    error.__traceback__ = None
    try:
        return bytes(ForkingPickler.dumps(error)), text
    except BaseException as second:
        text += "".join(traceback.format_exception(second, chain=False))
        try:
            return bytes(ForkingPickler.dumps(second)), text
        except BaseException:
            return pickle.dumps(pickle.PicklingError(f"cannot pickle a {type(error)}")), text


def _send(terms: Terms, kind: Kind, ticket: int, obj: object) -> None:
    message = encode(kind, ticket, obj)
    for pauses_left in range(QUOTA_PAUSES, -1, -1):
        try:
            terms.results._handle.send(message, 0, None)
            return
        except OSError as error:
            if error.errno != errno.EDQUOT or not pauses_left:
                raise
        time.sleep(QUOTA_PAUSE_S)


def _run(terms: Terms, ticket: int, message: Any) -> None:
    try:
        try:
            function, args, keywords = decode(message)
            result = function(*args, **keywords)
        finally:
            _barrier.leave_all()
    except BaseException as error:
        _send(terms, Kind.ERROR, ticket, _describe(error))
        return
    try:
        _send(terms, Kind.RESULT, ticket, result)
    except BaseException as error:
        instead = terms.unsendable(error, result) if terms.unsendable else error
        _send(terms, Kind.ERROR, ticket, _describe(instead))


def _serve_one(terms: Terms, seat: int, barriers: list[_barrier.Barrier]) -> bool:
    """Return whether it ran a task. No barrier counts on a worker that is between tasks."""
    claims = terms.tasks._claims
    taken = claims._take(None)
    assert taken
    token, _, message, _ = taken
    _, ticket = label_of(message)
    if barriers:
        _barrier.join_all(barriers)
    verdict = terms.board.begin(seat, ticket)
    claims._give(token, False)
    if verdict is Kind.TASK:
        _run(terms, ticket, message)
    else:
        _barrier.leave_all()
    if verdict is Kind.SKIPPED:
        _send(terms, verdict, ticket, None)
    if terms.timed:
        terms.board.rest(seat)
    return verdict is Kind.TASK


def serve(terms: Terms, seat: int, lifeline: Connection, greeting: Connection,
          setup: Setup) -> None:
    try:
        # The pool writes one byte, once it is watching this process.
        with greeting:
            if not _tie_to_parent(lifeline) or not os.read(greeting.fileno(), 1):
                return
        try:
            barriers = setup.run()
        except BaseException as error:
            logging.getLogger("concurrent.futures").critical("Exception in initializer:",
                                                             exc_info=True)
            _send(terms, Kind.FAILED_TO_START, seat, _describe(error))
            return
        terms.board.rest(seat)
        done = 0
        while done != terms.max_tasks:
            done += _serve_one(terms, seat, barriers)
    except ShutDown:
        pass
    except KeyboardInterrupt:
        # Between tasks there is no traceback worth printing.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
