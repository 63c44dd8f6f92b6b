#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Time syncobj.Map and its peers in turn. A peer that is not installed is left out."""

import contextlib
import importlib
import importlib.util
import pickle
import random
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import syncobj
from python_rows import BATCH, Row, Run, run_rows, time_batches

KEYS = 100_000
VALUE = bytes(100)


class Store(NamedTuple):
    get: Callable[[str], object]
    set: Callable[[str, bytes], object]


@contextlib.contextmanager
def ours(directory: str) -> Iterator[Store]:
    cache: syncobj.Map[bytes] = syncobj.Map(size=256 * KEYS)
    yield Store(cache.get, cache.set)


@contextlib.contextmanager
def lmdb(directory: str) -> Iterator[Store]:
    module: Any = importlib.import_module("lmdb")
    with module.open(f"{directory}/lmdb", 1 << 28, sync=False, writemap=True) as env:
        def get(key: str) -> object:
            with env.begin() as txn:
                return pickle.loads(txn.get(key.encode()))

        def put(key: str, value: bytes) -> None:
            with env.begin(write=True) as txn:
                txn.put(key.encode(), pickle.dumps(value))

        yield Store(get, put)


@contextlib.contextmanager
def diskcache(directory: str) -> Iterator[Store]:
    module: Any = importlib.import_module("diskcache")
    with module.Cache(f"{directory}/diskcache", sqlite_synchronous=0) as cache:
        yield Store(cache.get, cache.set)


@contextlib.contextmanager
def redis(directory: str) -> Iterator[Store]:
    socket = Path(directory, "redis")
    with subprocess.Popen(["redis-server", "--port", "0", "--unixsocket", socket, "--save", ""],
                          stdout=subprocess.DEVNULL, cwd=directory) as server:
        try:
            while not socket.exists() and server.poll() is None:
                time.sleep(0.01)
            module: Any = importlib.import_module("redis")
            with module.Redis(unix_socket_path=str(socket)) as client:
                yield Store(lambda key: pickle.loads(client.get(key)),
                            lambda key, value: client.set(key, pickle.dumps(value)))
        finally:
            server.terminate()


def runs(store: Store, keys: list[str]) -> dict[str, Run]:
    """Each batch takes the next keys of a shuffled list."""
    for key in keys:
        store.set(key, VALUE)
    shuffled = random.Random(1).sample(keys, len(keys))
    batches = [shuffled[start:start + BATCH] for start in range(0, len(keys), BATCH)]
    get, put = store

    def next_batch() -> list[str]:
        batches.append(batches.pop(0))
        return batches[-1]

    def gets() -> None:
        for key in next_batch():
            if get(key) != VALUE:
                raise SystemExit(f"{key} has the wrong value")

    def sets() -> None:
        for key in next_batch():
            put(key, VALUE)

    return {"get": lambda seconds: time_batches(gets, seconds),
            "set": lambda seconds: time_batches(sets, seconds)}


def main() -> None:
    keys = [f"key:{number:012}" for number in range(KEYS)]
    rows = []
    with contextlib.ExitStack() as stack:
        directory = stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
        own = runs(stack.enter_context(ours(directory)), keys)
        for peer, target in (lmdb, 1.5), (diskcache, 15), (redis, 15):
            name = peer.__name__
            if not importlib.util.find_spec(name) or (peer is redis
                                                      and not shutil.which("redis-server")):
                print(f"Left out {name}, which is not installed.")
                continue
            for call, run in runs(stack.enter_context(peer(directory)), keys).items():
                rows.append(Row(f"{name}/{call}", f"`{call}`, against {name}", 1, (target, target),
                                own[call], run, name))
        run_rows(rows, __doc__)


if __name__ == "__main__":
    main()
