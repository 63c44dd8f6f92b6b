# SPDX-License-Identifier: GPL-2.0
"""The executor's own promises. test_cpython_pools.py has what it shares with the standard one."""

import asyncio
import concurrent.futures
import errno
import itertools
import multiprocessing.forkserver
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest
import syncobj
import tasks
from helpers import (FORK, METHODS, Job, child, has_ended, is_short, kill, scaled, succeeds,
                     until)
from syncobj import ProcessPoolExecutor, WorkerDiedError
from syncobj._handle import nothing_to_repair

MIB = 1 << 20
STRIDE = scaled(11, in_guest=53) if is_short() else 1
KILLS = scaled(100, in_guest=10) if is_short() else 1000


def pool_with(*shared, workers=2, method="fork", **options):
    return ProcessPoolExecutor(workers, syncobj.get_context(method), tasks.share, shared, **options)


def tally(count):
    return syncobj.Lock(size=count, repair=nothing_to_repair)


@pytest.mark.parametrize("method", METHODS)
def test_death_fails_only_its_own_task_after_the_retries(method):
    runs = tally(4)
    with pool_with(runs, method=method, retries=2) as pool:
        futures = [pool.submit(tasks.die_the_first_times, n, n) for n in range(4)]
        assert [future.result() for future in futures[:3]] == [0, 1, 2]
        error = futures[3].exception()
        assert type(error) is WorkerDiedError and error.exitcode == -9 and "SIGKILL" in str(error)
        assert "status 3" in str(pool.submit(os._exit, 3).exception())
        until(lambda: len(pool._processes) == 2)
    assert runs.data.tolist() == [1, 2, 3, 3] and not multiprocessing.active_children()


@pytest.mark.parametrize("retries", [0, 1])
def test_worker_may_die_at_any_bytecode(retries):
    failures = 0
    for step in itertools.count(0, STRIDE):
        runs = tally(2)
        with ProcessPoolExecutor(1, FORK, tasks.doom_the_first_worker,
                                 (runs, syncobj.Semaphore(), step), retries=retries,
                                 task_timeout=3600) as pool:
            futures = [pool.submit(tasks.echo, 0), pool.submit(tasks.echo, 1)]
            first = pool._engine.roll[0]
        failed = [future for future in futures if future.exception()]
        assert all(type(future.exception()) is WorkerDiedError for future in failed)
        assert all(future in failed or (future.result() == (index, b"") and runs.data[index])
                   for index, future in enumerate(futures))
        assert len(failed) <= 1 - retries and sum(runs.data) <= 2 + retries
        assert max(runs.data) <= 1 + retries
        failures += len(failed)
        if not first.exitcode:
            break
    assert step > 300 and (failures or retries)


@pytest.mark.parametrize("is_first", [False, True])
def test_submit_may_be_interrupted_at_any_bytecode(is_first):
    for step in itertools.count(0, STRIDE):
        runs, done = tally(3), False
        with pool_with(runs, workers=1) as pool:
            if not is_first:
                pool.submit(tasks.echo, 0).result()
            try:
                tasks.at_step(step, lambda: tasks.fail(KeyboardInterrupt))
                pool.submit(tasks.echo, 1)
                done = True
            except KeyboardInterrupt:
                # A signal never comes between "with" and its block, or just before the lock's exit.
                while pool._engine._mutex._is_owned():
                    pool._engine._mutex.release()
            finally:
                sys.settrace(None)
            assert pool.submit(tasks.echo, 2).result() == (2, b"")
        assert runs.data.tolist() in ([not is_first, 1, 1], [not is_first, done, 1])
        if done:
            break
    assert step > 200


@pytest.mark.parametrize("method, retries", [("fork", 0), ("fork", 1000), ("forkserver", 0)])
def test_storm(method, retries):
    batch, kills, failures = 64, 0, 0
    runs, chance = tally(batch), random.Random(retries)
    with pool_with(runs, workers=3, method=method, retries=retries) as pool:
        while kills < (KILLS if method == "fork" else KILLS // 10):
            runs.data[:] = bytes(batch)
            paddings = [bytes(chance.choice([0, 0, 0, 5000, 300_000])) for _ in range(batch)]
            futures = [pool.submit(tasks.echo, *each) for each in enumerate(paddings)]
            for _ in range(3):
                concurrent.futures.wait([chance.choice(futures[:batch // 2])])
                victim = chance.choice(pool._engine.roll)
                kills += not has_ended(victim.pid)
                victim.kill()
            for index, future in enumerate(futures):
                if future.exception():
                    assert type(future.exception()) is WorkerDiedError and not retries
                    failures += 1
                else:
                    assert future.result() == (index, paddings[index]) and runs.data[index]
                assert retries or runs.data[index] <= 1
    assert failures <= kills


@pytest.mark.skipif("SYNCOBJ_VM" not in os.environ, reason="needs a guest's cgroups")
def test_oom_killer_takes_only_the_greedy_tasks():
    (group := Path("/sys/fs/cgroup/pool")).mkdir()
    try:
        (group / "memory.max").write_text("48M")
        with ProcessPoolExecutor(2, FORK, Path.write_text, (group / "cgroup.procs", "0"),
                                 retries=1) as pool:
            greedy = pool.submit(tasks.eat_memory)
            assert list(pool.map(abs, range(-50, 0))) == list(range(50, 0, -1))
            assert "SIGKILL" in str(greedy.exception())
        assert "oom_kill 2\n" in (group / "memory.events").read_text()
    finally:
        group.rmdir()


def test_death_is_heard_though_the_worker_has_left_a_child():
    stop = syncobj.Event()
    with pool_with(stop) as pool:
        pytest.raises(WorkerDiedError, pool.submit(tasks.leave_a_child_and_die).result)
        stop.set()


def test_replacement_can_use_streams_that_another_thread_was_using(monkeypatch):
    readable, writable = os.pipe()
    with open(readable) as stdin, pool_with(workers=1) as pool:
        pool.submit(abs, 0).result()
        monkeypatch.setattr(sys, "stdin", stdin)
        reader = Job(stdin.readline)
        until(lambda: Path(f"/proc/self/task/{reader.native_id}/syscall").read_text()[:2] == "0 ")
        try:
            pytest.raises(WorkerDiedError, pool.submit(os._exit, 1).result)
            assert pool.submit(abs, -1).result() == 1
        finally:
            os.write(writable, b"\n")
            os.close(writable)
            pool.kill_workers()


def test_pool_goes_on_while_no_replacement_can_be_started(monkeypatch):
    refusals = []

    def refuse(**_):
        refusals.append(None)
        raise OSError(errno.ENOMEM, "no memory")

    with pool_with() as pool:
        pool.submit(abs, 0).result()
        monkeypatch.setattr(pool._engine._crew, "_make_process", refuse)
        pytest.raises(WorkerDiedError, pool.submit(os._exit, 1).result)
        until(lambda: len(refusals) > 1)
        assert pool.submit(abs, -1).result() == 1
        monkeypatch.undo()
        until(lambda: len(pool._processes) == 2)


def test_spawned_replacement_finds_the_script_after_that_has_ended(tmp_path):
    (script := tmp_path / "script.py").write_text("""if True:
        import os, syncobj, threading
        def die_at_exit():
            ended.wait()
            os._exit(1)
        def greet():
            print("hello")
        def share(event):
            global ended
            ended = event
        if __name__ == "__main__":
            ended = syncobj.Event()
            pool = syncobj.ProcessPoolExecutor(1, syncobj.get_context("spawn"), share, (ended,))
            threading._register_atexit(ended.set)
            pool.submit(die_at_exit)
            pool.submit(greet)""")
    assert subprocess.check_output([sys.executable, script]) == b"hello\n"


def test_task_that_overruns_is_killed_and_not_retried():
    stop, begun = syncobj.Event(), syncobj.Semaphore(0)
    with pool_with(stop, begun, workers=1, task_timeout=0.05, retries=5) as pool:
        slow, behind = pool.submit(tasks.hold_the_gil), pool.submit(tasks.wait_for_event)
        for future in slow, behind:
            assert type(future.exception()) is TimeoutError and "0.05 s" in str(future.exception())
    assert begun.get_value() <= 2


def test_task_is_pending_and_can_be_cancelled_until_it_begins():
    stop, begun = syncobj.Event(), syncobj.Semaphore(0)
    with pool_with(stop, begun, workers=1) as pool:
        first, *others = (pool.submit(tasks.wait_for_event) for _ in range(300))
        begun.acquire()
        assert first.running() and not first.cancel() and not others[0].running()
        assert all(future.cancel() for future in others[:-1])
        assert len(concurrent.futures.wait(others[:-1]).done) == 298
        stop.set()
    assert first.result() == others[-1].result() and begun.get_value() == 1


@pytest.mark.parametrize("method", METHODS)
def test_workers_end_with_their_parent(method):
    pids = syncobj.Queue()

    def parent():
        begun = syncobj.Semaphore(0)
        pool = pool_with(None, begun, method=method)
        pool.submit(tasks.hold_the_gil)
        pool.submit(abs, 0).result()
        begun.acquire()
        # It has every descriptor that a fork copies.
        bystander = os.fork() or signal.pause()
        pids.put((bystander, list(pool._processes)))
        signal.pause()

    multiprocessing.forkserver._forkserver._stop()
    process = child(parent)
    bystander, workers = pids.get()
    process.kill()
    until(lambda: all(map(has_ended, workers)))
    os.kill(bystander, signal.SIGKILL)
    kill(process)


def test_workers_outlive_the_thread_that_started_them():
    with pool_with() as pool:
        thread = threading.Thread(target=lambda: pool.submit(abs, 0).result())
        thread.start()
        thread.join()
        until(lambda: has_ended(thread.native_id))
        assert pool.submit(os.getpid).result() in [each.pid for each in pool._engine.roll]
        assert all(each.is_alive() for each in pool._engine.roll)


def test_ctrl_c_interrupts_the_running_task_and_quietly_replaces_the_idle_worker(capfd):
    stop, begun = syncobj.Event(), syncobj.Semaphore(0)
    with pool_with(stop, begun) as pool:
        busy = pool.submit(tasks.wait_for_event)
        begun.acquire()
        until(lambda: stop._handle.state().waiters and pool._engine._tasks.state().waiters)
        for pid in pool._processes:
            os.kill(pid, signal.SIGINT)
        assert type(busy.exception()) is KeyboardInterrupt
        assert pool.submit(abs, -1).result() == 1
    assert not capfd.readouterr().err


@pytest.mark.parametrize("initializer, args, cause", [
    (tasks.fail, (KeyError, "no model"), KeyError), (os._exit, (1,), WorkerDiedError),
    (signal.raise_signal, (signal.SIGKILL,), WorkerDiedError)])
def test_initializer_that_always_fails_breaks_the_pool(initializer, args, cause):
    with ProcessPoolExecutor(1, FORK, initializer, args) as pool:
        error = pytest.raises(BrokenProcessPool, lambda: pool.submit(abs, 0).result()).value
        assert type(error) is BrokenProcessPool and type(error.__cause__) is cause
        pytest.raises(BrokenProcessPool, pool.submit, abs, 0)


def test_spawned_worker_may_die_before_it_has_read_large_arguments(monkeypatch):
    multiprocessing.resource_tracker.ensure_running()
    monkeypatch.setattr(multiprocessing.spawn, "_python_exe", b"/bin/false")
    with pool_with(bytes(MIB), method="spawn", workers=1) as pool:
        pytest.raises(BrokenProcessPool, lambda: pool.submit(abs, 0).result()).match("status 1")


class Picky(Exception):
    def __init__(self, first, second):
        super().__init__(first)


def test_what_cannot_be_passed_fails_only_its_own_task():
    with pool_with() as pool:
        error = pool.submit(tasks.fail, Picky, "why", 2).exception()
        assert type(error) is TypeError and "Picky: why" in str(error.__cause__)
        assert type(pool.submit(abs, Picky(1, 2)).exception()) is TypeError
        assert type(pool.submit(Picky, 1, 2).exception()) is TypeError
        assert type(pool.submit(threading.Lock).exception()) is TypeError
        assert pool.submit(abs, -1).result() == 1


def test_waiting_tasks_are_not_copied():
    stop, begun, block = syncobj.Event(), syncobj.Semaphore(0), bytes(scaled(8, in_guest=1) * MIB)
    with pool_with(stop, begun, workers=1) as pool:
        pool.submit(tasks.wait_for_event)
        futures = [pool.submit(len, block) for _ in range(2000)]
        assert pool._engine._tasks.state().value * len(block) <= 65 * MIB
        for future in futures[20:]:
            future.cancel()
        stop.set()
    assert futures[19].result() == len(block)


async def test_event_loop_can_use_it():
    loop = asyncio.get_running_loop()
    with pool_with() as pool:
        results = await asyncio.gather(loop.run_in_executor(pool, os._exit, 1),
                                       loop.run_in_executor(pool, abs, -1), return_exceptions=True)
    assert [type(results[0]), results[1]] == [WorkerDiedError, 1]


def test_exit_waits_for_the_tasks_and_dropping_the_executor_ends_its_workers():
    program = """if True:
        import atexit, syncobj, time
        atexit.register(lambda: pool.submit(abs, 0))
        pool = syncobj.ProcessPoolExecutor(1)
        pool.submit(time.sleep, 0.05)
        pool.submit(print, "done", flush=True)"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.stdout == "done\n" and "after interpreter shutdown" in ended.stderr
    assert pool_with().submit(abs, -1).result() == 1
    until(lambda: not multiprocessing.active_children())


def test_workers_can_be_stopped_at_once():
    stop, begun = syncobj.Event(), syncobj.Semaphore(0)
    with pool_with(stop, begun, workers=1) as pool:
        running, waiting = (pool.submit(tasks.wait_for_event) for _ in range(2))
        begun.acquire()
        pool.kill_workers()
    assert waiting.cancelled() and type(running.exception()) is BrokenProcessPool


def test_pool_breaks_if_its_server_is_killed(tmp_path):
    def use():
        os.environ["SYNCOBJ_SERVER"] = str(tmp_path)
        stop, begun = syncobj.Event(), syncobj.Semaphore(0)
        with pool_with(stop, begun) as pool:
            future = pool.submit(tasks.hold_the_gil)
            begun.acquire()
            os.kill(syncobj.status().pid, signal.SIGKILL)
            assert type(future.exception()) is BrokenProcessPool

    succeeds(child(use))


def test_bad_arguments():
    for options in {"retries": -1}, {"task_timeout": 0}, {"task_timeout": float("nan")}:
        pytest.raises(ValueError, ProcessPoolExecutor, **options)
    pytest.raises(TypeError, ProcessPoolExecutor, initializer=1)


def test_what_is_printed_just_before_a_fork_comes_out_once():
    program = """if True:
        import os, syncobj
        os.register_at_fork(before=lambda: print("parent"))
        with syncobj.ProcessPoolExecutor(1, syncobj.get_context("fork")) as pool:
            pool.submit(print, "worker")"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True,
                                     env={**os.environ, "PYTHONUNBUFFERED": ""})
    assert sorted(output.split()) == ["parent", "worker"]
