# SPDX-License-Identifier: GPL-2.0
"""Answers each command of both_languages.sh with a line. It uses only what 1.1 has."""

import os
import signal
import struct
import sys
from collections.abc import Callable
from typing import Any

import syncobj

NUMBER = struct.Struct("q")
doomed = False
repairs: list[int] = []
lock = syncobj.Lock(name="lock", repair=lambda: repairs.append(1))
rwlock = syncobj.RWLock(name="rwlock")
units = syncobj.Semaphore(0, name="units")
event = syncobj.Event(name="event")
ledger = syncobj.Lock(name="ledger", size=2 * NUMBER.size, rollback=True)
numbers: "syncobj.Queue[bytes]" = syncobj.Queue(4, name="numbers", msg_size=NUMBER.size, raw=True)
pickles: "syncobj.Queue[dict[str, Any]]" = syncobj.Queue(name="pickles")
condition = syncobj.Condition(name="condition")


def halfway() -> None:
    if doomed:
        os.kill(os.getpid(), signal.SIGKILL)


def take_lock() -> str:
    repairs.clear()
    lock.acquire()
    halfway()
    return "repaired" if repairs else "ok"


def pay() -> str:
    with ledger.transaction() as data:
        accounts = data.cast("q")
        accounts[0] -= 1
        halfway()
        accounts[1] += 1
        return f"{accounts[0]} {accounts[1]}"


def claim() -> str:
    job = numbers.claim()
    with job as message:
        halfway()
        return f"{NUMBER.unpack(message)[0]} {job.deliveries}"


def await_event() -> None:
    event.wait()
    event.clear()


def await_notice() -> None:
    with condition:
        condition.wait()


def notify() -> None:
    with condition:
        condition.notify()


def in_doomed_child(command: Callable[[], object]) -> None:
    global doomed
    pid = os.fork()
    if not pid:
        doomed = True
        command()
        os._exit(1)
    assert os.waitpid(pid, 0)[1] == signal.SIGKILL


COMMANDS: dict[str, Callable[[], object]] = {
    "lock": take_lock,
    "unlock": lock.release,
    "die_locked": lambda: in_doomed_child(take_lock),
    "write": rwlock.writer.acquire,
    "end_write": rwlock.writer.release,
    "read": rwlock.reader.acquire,
    "end_read": rwlock.reader.release,
    "acquire": units.acquire,
    "release": units.release,
    "wait": await_event,
    "set": event.set,
    "pay": pay,
    "die_paying": lambda: in_doomed_child(pay),
    "send": lambda: numbers.put(NUMBER.pack(42)),
    "claim": claim,
    "die_claiming": lambda: in_doomed_child(claim),
    "put": lambda: pickles.put({"job": [1.5, None], "reply": numbers}),
    "get": lambda: "{job} {reply.name}".format(**pickles.get()),
    "await_notice": await_notice,
    "notify": notify,
}

for line in sys.stdin:
    result = COMMANDS[line.strip()]()
    print("ok" if result in (None, True) else result, flush=True)
