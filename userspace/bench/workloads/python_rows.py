#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Time the Python package and multiprocessing in turn. The JSON is that of syncobj-bench."""

import argparse
import json
import multiprocessing
import operator
import os
import platform
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy
import syncobj

FORK = multiprocessing.get_context("fork")
BATCH = 200
ARRAY_BYTES = 8 << 20
BURST = 100_000
TASKS = 10_000
WORKERS = 2
ABSOLUTE: Callable[[int], int] = abs
NEGATE: Callable[[Any], Any] = operator.neg


def time_batches(batch: Callable[[], None], seconds: float) -> float:
    batches, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds or not batches:
        batch()
        batches += 1
    return elapsed / (batches * BATCH)


def with_lock(module: Any, seconds: float) -> float:
    lock = module.Lock()

    def batch() -> None:
        for _ in range(BATCH):
            with lock:
                pass

    return time_batches(batch, seconds)


def acquire_release(module: Any, seconds: float) -> float:
    lock = module.Lock()

    def batch() -> None:
        for _ in range(BATCH):
            lock.acquire()
            lock.release()

    return time_batches(batch, seconds)


def stream(queue: Any, seconds: float) -> float:
    """From the receipt of the first message to that of the last, which is their number."""
    def send() -> None:
        sent, end = 0, time.perf_counter() + seconds
        while time.perf_counter() < end or not sent:
            for number in range(sent, sent + BATCH):
                queue.put((number, "job", 0.5))
            sent += BATCH
        queue.put((sent, None, None))

    sender = FORK.Process(target=send)
    sender.start()
    number, word, _ = queue.get()
    received, start = 0, time.perf_counter()
    while word and number == received:
        number, word, _ = queue.get()
        received += 1
    elapsed = time.perf_counter() - start
    if number != received:
        sender.kill()
        raise SystemExit(f"message {received} came as {number}")
    sender.join()
    return elapsed / received


def arrays(module: Any, seconds: float) -> float:
    """From before the first put to after the last get. The receiver reads a word of each page."""
    queue, array = module.Queue(4), numpy.ones(ARRAY_BYTES // 8)

    def send() -> None:
        start = time.perf_counter()
        queue.put(array)
        while time.perf_counter() < start + seconds:
            queue.put(array)
        queue.put(start)

    sender = FORK.Process(target=send)
    sender.start()
    received = 0
    while not isinstance(got := queue.get(), float):
        if got[::512].sum() != len(array) // 512 or not got.flags.writeable:
            sender.kill()
            raise SystemExit(f"array {received} did not arrive whole")
        received += 1
    elapsed = time.perf_counter() - got
    sender.join()
    return elapsed / received


def burst(module: Any, count: int) -> float:
    """From before the first put to after the last get, which begin only once all are sent."""
    queue, (reader, writer) = module.Queue(), FORK.Pipe(False)

    def send() -> None:
        start = time.perf_counter()
        for number in range(count):
            queue.put((number, "job", 0.5))
        writer.send(start)

    sender = FORK.Process(target=send)
    sender.start()
    start: float = reader.recv()
    for number in range(count):
        if queue.get()[0] != number:
            sender.kill()
            raise SystemExit(f"message {number} came out of order")
    elapsed = time.perf_counter() - start
    sender.join()
    return elapsed / count


def tiny_tasks(pool: Executor, seconds: float) -> int:
    futures = [pool.submit(ABSOLUTE, -number) for number in range(TASKS)]
    if [future.result() for future in futures] != list(range(TASKS)):
        raise SystemExit("a task gave the wrong result")
    return TASKS


def one_at_a_time(pool: Executor, seconds: float) -> int:
    done, end = 0, time.perf_counter() + seconds
    while time.perf_counter() < end or not done:
        done = pool.submit(ABSOLUTE, -done - 1).result()
    return done


def array_tasks(pool: Executor, seconds: float) -> int:
    done, end, array = 0, time.perf_counter() + seconds, numpy.ones(ARRAY_BYTES // 8)
    while time.perf_counter() < end or not done:
        for result in pool.map(NEGATE, [array] * 2 * WORKERS):
            if result[::512].sum() != -len(array) // 512:
                raise SystemExit("a task gave the wrong array")
            done += 1
    return done


def on_pool(work: Callable[[Executor, float], int]) -> Callable[[Any, float], float]:
    """The workers have started before the time does."""
    def run(module: Any, seconds: float) -> float:
        with getattr(module, "ProcessPoolExecutor", ProcessPoolExecutor)(WORKERS, FORK) as pool:
            list(pool.map(time.sleep, [0.01] * WORKERS))
            start = time.perf_counter()
            count = work(pool, seconds)
            return (time.perf_counter() - start) / count

    return run


# Gives the seconds for each operation, in a run of about so many seconds.
Run = Callable[[float], float]


class Row(NamedTuple):
    name: str
    title: str
    processes: int
    targets: tuple[float, float]  # with the module, and on the server; 0 is none
    ours: Run
    theirs: Run
    peer: str = "multiprocessing"


def both(run: Callable[[Any, float], float]) -> tuple[Run, Run]:
    return lambda seconds: run(syncobj, seconds), lambda seconds: run(FORK, seconds)


ROWS = [
    Row("python/with", "`with lock`, uncontended", 1, (1, 0), *both(with_lock)),
    Row("python/acquire", "`acquire` + `release`, uncontended", 1, (1, 0), *both(acquire_release)),
    Row("python/queue", "small tuples through `Queue()`", 2, (5, 0),
        *both(lambda module, seconds: stream(module.Queue(), seconds))),
    Row("python/bounded", "the same through `Queue(256)`", 2, (5, 0),
        *both(lambda module, seconds: stream(module.Queue(256), seconds))),
    Row("python/arrays", "8 MiB NumPy arrays through `Queue(4)`", 2, (3, 3), *both(arrays)),
    Row("python/burst", "100,000 small tuples, all sent before any is received", 2, (2, 2),
        *both(lambda module, _: burst(module, BURST))),
    # To cost at most 1.5 times as much is to be 0.667 times as fast.
    Row("python/backlog", "the same, against a tenth as many", 2, (0.667, 0.667),
        lambda _: burst(syncobj, BURST), lambda _: burst(syncobj, BURST // 10), "syncobj"),
    Row("executor/tiny", "10,000 tiny tasks, submitted one by one", 1 + WORKERS, (4, 3),
        *both(on_pool(tiny_tasks))),
    Row("executor/awaited", "one task at a time, awaited", 1 + WORKERS, (2, 1),
        *both(on_pool(one_at_a_time))),
    Row("executor/arrays", "tasks that take an 8 MiB array and return its negation", 1 + WORKERS,
        (3, 3), *both(on_pool(array_tasks))),
]


def summary(values: list[float]) -> dict[str, Any]:
    return {"median": float(f"{statistics.median(values):.6g}"),
            "min": float(f"{min(values):.6g}"), "max": float(f"{max(values):.6g}")}


def measure(row: Row, pairs: int, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
    ours: list[float] = []
    theirs: list[float] = []
    sides = [(row.ours, ours), (row.theirs, theirs)]
    for run, _ in sides:
        run(seconds / 4)
    for _ in range(pairs):
        for run, times in sides:
            times.append(run(seconds) * 1e9)
        sides.reverse()
    ratio = summary([peer / own for own, peer in zip(ours, theirs)])
    judged: dict[str, Any] = {"ratio": ratio}
    if target := row.targets[syncobj.status().backend == "server"]:
        judged |= {"target": target, "met": ratio["median"] >= target}
    return summary(ours), summary(theirs) | judged


def setting() -> dict[str, Any]:
    model = re.search(r"^model name.*?: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    cpu = model[1] if model else "unknown"
    emulated = os.environ.get("SYNCOBJ_VM_ACCEL") == "tcg" or "TCG" in cpu
    # In two parts, so that no scanner takes it for a second tag of this file.
    return {"notice": "SPDX-License-" + "Identifier: MIT",
            "execution": "emulated" if emulated else "native", "kernel": platform.release(),
            "glibc": platform.libc_ver()[1], "python": platform.python_version(), "cpu": cpu,
            "cpus": len(os.sched_getaffinity(0))}


def run_rows(table: list[Row], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--pairs", type=int, default=7, help="runs of each side")
    parser.add_argument("--duration", type=int, default=250, metavar="MS", help="of each run")
    parser.add_argument("--json", type=Path, help="write the results there too")
    parser.add_argument("rows", nargs="*", metavar="ROW", help="run only these")
    args = parser.parse_args()
    if unknown := set(args.rows) - {row.name for row in table}:
        parser.error(f"no such row: {min(unknown)}")
    if args.pairs < 1 or args.duration < 1:
        parser.error("--pairs and --duration must be at least 1")
    rows = []
    for row in table:
        if args.rows and row.name not in args.rows:
            continue
        ours, theirs = measure(row, args.pairs, args.duration / 1000)
        print(f"{row.name:16} syncobj {ours['median']:9.0f} ns, {row.peer} "
              f"{theirs['median']:9.0f} ns: {theirs['ratio']['median']:5.2f}x, "
              f"target {theirs.get('target', 'none')}", flush=True)
        rows.append({"name": row.name, "title": row.title, "processes": row.processes,
                     "hold_ns": 0, "sides": [{"name": "syncobj", "figures": {"ns": ours}},
                                             {"name": row.peer, "figures": {"ns": theirs}}]})
    if args.json:
        results = setting() | {"pairs": args.pairs, "duration_ms": args.duration, "rows": rows}
        args.json.write_text(json.dumps(results, indent=1) + "\n")


def main() -> None:
    run_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
