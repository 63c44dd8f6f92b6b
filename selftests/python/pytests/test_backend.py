# SPDX-License-Identifier: GPL-2.0
"""Which backend is in use, and what a program sees when its server is killed."""

import os
import subprocess
import sys

import syncobj

KILLS_ITS_SERVER = """
import asyncio, errno, os, signal, syncobj, syncobj.aio
from helpers import Job, await_waiters

def error_of(function):
    try:
        function()
    except OSError as error:
        return error.errno

assert syncobj.status()[:3] == ("server", False, None)
event, awaited, old = syncobj.Event(), syncobj.aio.Event(), syncobj.Lock(name="db")
sleeper, task = Job(event.wait), Job(lambda: asyncio.run(awaited.wait()))
await_waiters(event)
await_waiters(awaited)
first = syncobj.status().pid
os.kill(first, signal.SIGKILL)
assert error_of(sleeper.result) == error_of(task.result) == errno.ENOTRECOVERABLE
assert error_of(lambda: syncobj.Lock(name="db")) == errno.ENOTRECOVERABLE
del old
with syncobj.Lock(name="db"):
    assert syncobj.status().pid not in (first, None)
"""


def test_status_names_the_backend():
    found = syncobj.status()
    assert found.available and found.why
    if "SYNCOBJ_SERVER" in os.environ:
        assert found.backend == "server"
        with open(f"/proc/{found.pid}/comm") as name:
            assert name.read() == "syncobjd\n"
    else:
        assert (found.backend, found.pid) == ("module", None)


def test_killed_server_fails_each_wait_and_is_replaced(tmp_path):
    subprocess.run([sys.executable, "-c", KILLS_ITS_SERVER], check=True,
                   cwd=os.path.dirname(__file__),
                   env=os.environ | {"SYNCOBJ_SERVER": str(tmp_path / "place")})
