# SPDX-License-Identifier: GPL-2.0
"""The example of a rate limiter and a cache, under gunicorn on loopback, with workers killed."""

import collections
import contextlib
import http.client
import itertools
import math
import os
import signal
import socket
import subprocess
import sys

import pytest
from helpers import Job, has_ended, is_short, until

import syncobj

PROGRAMS = os.path.join(os.path.dirname(syncobj.__file__), "../programs")
LIMIT = 100


def ask(port, user, number):
    """Return the status, or None if the worker died first."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        try:
            connection.request("GET", f"/{user}/{number}")
            response = connection.getresponse()
            body = response.read()
        except (ConnectionError, http.client.HTTPException):
            return None
    assert response.status == 429 or int(body) == math.factorial(number)
    return response.status


def kill_a_worker(master):
    """Return whether there was one."""
    with open(f"/proc/{master.pid}/task/{master.pid}/children") as file:
        workers = [pid for pid in map(int, file.read().split()) if not has_ended(pid)]
    if workers:
        os.kill(workers[0], signal.SIGKILL)
        until(lambda: has_ended(workers[0]))
    return bool(workers)


@pytest.fixture
def served():
    with socket.create_server(("127.0.0.1", 0)) as listener, subprocess.Popen(
            [sys.executable, "-m", "gunicorn", "--workers=3", "--log-level=error",
             f"--bind=fd://{listener.fileno()}", f"--chdir={PROGRAMS}", "limiter:app"],
            pass_fds=[listener.fileno()], start_new_session=True) as master:
        yield master, listener.getsockname()[1]
        os.killpg(master.pid, signal.SIGKILL)
    syncobj.unlink("limiter.counts")
    syncobj.unlink("limiter.cache")


def test_counts_are_exact_while_workers_are_killed(served):
    master, port = served
    answers, numbers, done = [], itertools.count(), []

    def load():
        while not done:
            number = next(numbers)
            user = f"u{number // (LIMIT + 30)}"
            answers.append((user, ask(port, user, number % 50)))

    clients = [Job(load) for _ in range(4)]
    kills = 8 if is_short() else 100
    for _ in range(kills):
        goal = len(answers) + 40
        until(lambda: any(client.error for client in clients)
              or len(answers) > goal and kill_a_worker(master))
    done.append(True)
    for client in clients:
        client.result()

    counts, seen = syncobj.Map(name="limiter.counts").copy(), collections.Counter(answers)
    users = {key[5:]: count for key, count in counts.items() if key.startswith("user:")}
    assert counts["served"] == sum(min(count, LIMIT) for count in users.values())
    assert counts["refused"] == sum(users.values()) - counts["served"] > 0
    assert sum(count for (_, status), count in seen.items() if status is None) <= kills
    for user, count in users.items():
        answered = seen[user, 200] + seen[user, 429]
        assert seen[user, 200] <= LIMIT and answered <= count <= answered + seen[user, None]
    cache = syncobj.Map(name="limiter.cache")
    assert cache == {str(number): math.factorial(number) for number in range(50)}
    assert cache.stats().hits > cache.stats().misses
