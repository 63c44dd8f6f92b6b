#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Time the Python package and multiprocessing in turn. The JSON is that of syncobj-bench."""

import argparse
import json
import multiprocessing
import os
import platform
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import syncobj

FORK = multiprocessing.get_context("fork")
BATCH = 200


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


# The name, the work in words, the processes, the target, and the seconds for each operation.
ROWS: list[tuple[str, str, int, float, Callable[[Any, float], float]]] = [
    ("python/with", "`with lock`, uncontended", 1, 1, with_lock),
    ("python/acquire", "`acquire` + `release`, uncontended", 1, 1, acquire_release),
    ("python/queue", "small tuples through `Queue()`", 2, 5,
     lambda module, seconds: stream(module.Queue(), seconds)),
    ("python/bounded", "the same through `Queue(256)`", 2, 5,
     lambda module, seconds: stream(module.Queue(256), seconds)),
]


def summary(values: list[float]) -> dict[str, Any]:
    return {"median": float(f"{statistics.median(values):.6g}"),
            "min": float(f"{min(values):.6g}"), "max": float(f"{max(values):.6g}")}


def measure(run: Callable[[Any, float], float], target: float, pairs: int,
            seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
    ours: list[float] = []
    theirs: list[float] = []
    sides = [(syncobj, ours), (FORK, theirs)]
    for module, _ in sides:
        run(module, seconds / 4)
    for _ in range(pairs):
        for module, times in sides:
            times.append(run(module, seconds) * 1e9)
        sides.reverse()
    ratio = summary([peer / own for own, peer in zip(ours, theirs)])
    judged = {"ratio": ratio, "target": target, "met": ratio["median"] >= target}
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=7, help="runs of each side")
    parser.add_argument("--duration", type=int, default=250, metavar="MS", help="of each run")
    parser.add_argument("--json", type=Path, help="write the results there too")
    args = parser.parse_args()
    if args.pairs < 1 or args.duration < 1:
        parser.error("--pairs and --duration must be at least 1")
    rows = []
    for name, title, processes, target, run in ROWS:
        ours, theirs = measure(run, target, args.pairs, args.duration / 1000)
        print(f"{name:15} syncobj {ours['median']:9.0f} ns, multiprocessing "
              f"{theirs['median']:9.0f} ns: {theirs['ratio']['median']:5.2f}x, target {target}x",
              flush=True)
        rows.append({"name": name, "title": title, "processes": processes, "hold_ns": 0,
                     "sides": [{"name": "syncobj", "figures": {"ns": ours}},
                               {"name": "multiprocessing", "figures": {"ns": theirs}}]})
    if args.json:
        results = setting() | {"pairs": args.pairs, "duration_ms": args.duration, "rows": rows}
        args.json.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
