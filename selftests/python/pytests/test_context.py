# SPDX-License-Identifier: GPL-2.0
"""The context: where it is accepted, and what a death does to each of its classes."""

import concurrent.futures
import itertools
import multiprocessing.pool
import os
import pickle
import signal
import subprocess
import sys
from threading import BrokenBarrierError

import pytest
import syncobj
import tasks
from helpers import METHODS, Job, child, die, dies_after, holding, kill, succeeds, until


def test_it_has_all_that_a_standard_one_has():
    context, standard = syncobj.get_context("spawn"), multiprocessing.get_context("spawn")
    assert isinstance(context, multiprocessing.context.BaseContext)
    assert all(hasattr(context, name) for name in dir(standard))
    assert all(hasattr(syncobj, name) for name in multiprocessing.__all__ + syncobj.__all__)
    assert context.get_start_method() == "spawn" and pickle.loads(pickle.dumps(context)) is context
    assert context.get_context("fork") is syncobj.get_context("fork")
    assert type(context.Value("i").get_lock()) is syncobj.RLock
    pytest.raises(ValueError, syncobj.get_context, "thread")


@pytest.mark.parametrize("method", [*METHODS, None])
def test_standard_executor_takes_it(method):
    context = syncobj.get_context(method) if method else syncobj
    with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
        assert list(pool.map(abs, range(-20, 0))) == list(range(20, 0, -1))
        assert len(pool.submit(bytes, 1 << 20).result()) == 1 << 20
        pytest.raises(concurrent.futures.BrokenExecutor, pool.submit(os._exit, 1).result)


def test_standard_pool_and_manager_take_it():
    context = syncobj.get_context("fork")
    with multiprocessing.pool.Pool(2, context=context) as pool:
        assert pool.map(abs, range(-20, 0), 1) == list(range(20, 0, -1))
        pool.map_async(abs, range(1000), 1)
    with context.Manager() as manager:
        assert manager.list([1])[0] == 1


@pytest.mark.parametrize("method", METHODS)
def test_pools_task_fails_when_its_worker_dies(method):
    with syncobj.get_context(method).Pool(2) as pool:
        results = pool.imap(signal.raise_signal, [signal.SIGURG, signal.SIGKILL, signal.SIGURG])
        assert results.next() is None
        pytest.raises(syncobj.WorkerDiedError, results.next).match("SIGKILL")
        assert list(results) == [None]
        pytest.raises(syncobj.WorkerDiedError, pool.map, os._exit, [1, 2, 3])
        assert pool.apply(abs, [-1]) == 1


def test_pool_reads_an_endless_iterable_only_as_it_goes():
    stop, begun, numbers = syncobj.Event(), syncobj.Semaphore(0), itertools.count()
    with syncobj.Pool(1, tasks.share, (stop, begun)) as pool:
        pool.apply_async(tasks.wait_for_event)
        results = pool.imap(abs, numbers)
        until(lambda: pool._engine.has_backlog)
        assert next(numbers) < 300
        stop.set()
        assert [next(results) for _ in range(500)][-1] == 500


def test_pool_renews_its_workers_and_reports_a_failing_initializer():
    with syncobj.Pool(1, maxtasksperchild=2) as pool:
        assert len({pool.apply(os.getpid) for _ in range(6)}) == 3
    with syncobj.Pool(1, tasks.fail, (KeyError, "no model")) as pool:
        pytest.raises(concurrent.futures.BrokenExecutor, pool.map, abs, [1, 2]).match("no model")


def test_value_outlasts_a_process_that_held_its_lock():
    value = syncobj.Value("i", 7)
    dies_after(value.acquire)
    with pytest.warns(syncobj.OwnerDiedWarning):
        assert value.value == 7


def test_barrier_breaks_when_a_waiter_is_killed():
    barrier = syncobj.Barrier(3)
    victim, survivor = child(lambda: barrier.wait()), Job(barrier.wait)
    until(lambda: barrier.n_waiting == 2)
    victim.kill()
    pytest.raises(BrokenBarrierError, survivor.result)
    assert barrier.broken
    barrier.reset()
    others = [Job(barrier.wait) for _ in range(2)]
    assert {barrier.wait(), *(job.result() for job in others)} == {0, 1, 2}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [tasks.pass_barrier_and_pause, tasks.pause_with])
def test_barrier_breaks_when_a_party_is_killed_elsewhere(method, target):
    context = syncobj.get_context(method)
    barrier, ready = context.Barrier(2), context.Event()
    party = context.Process(target=target, args=(barrier, ready))
    party.start()
    if target is tasks.pass_barrier_and_pause:
        barrier.wait()
    ready.wait()
    kill(party)
    pytest.raises(BrokenBarrierError, barrier.wait)


@pytest.mark.parametrize("method", METHODS)
def test_barrier_breaks_when_a_party_is_killed_while_starting(method):
    context = syncobj.get_context(method)
    barrier = context.Barrier(2)
    party = context.Process(target=tasks.pause_with, args=(barrier, context.Event()))
    # While this is held, the party cannot list itself.
    with barrier._roster.changed:
        party.start()
        kill(party)
    pytest.raises(BrokenBarrierError, barrier.wait)


@pytest.mark.parametrize("method", METHODS)
def test_barrier_breaks_when_a_party_raises_unless_it_was_told_of_a_break(method):
    context = syncobj.get_context(method)
    barrier = context.Barrier(2)
    context.Process(target=int, args=(barrier,)).start()
    pytest.raises(BrokenBarrierError, barrier.wait)
    told = context.Process(target=syncobj.Barrier.wait, args=(barrier,))
    told.start()
    told.join()
    assert told.exitcode == 1 and told.pid not in barrier._roster.pids()


def test_child_that_is_forked_in_a_handler_has_not_failed():
    barrier, jobs = syncobj.Barrier(1), syncobj.JoinableQueue()
    jobs.put(1)
    try:
        raise KeyError
    except KeyError:
        succeeds(child(lambda: (barrier.wait(), jobs.get())))
    with jobs._roster.changed:
        jobs._look()
    assert not barrier.broken


def test_failure_breaks_a_barrier_once_and_only_once():
    barrier, aborted, renewed = syncobj.Barrier(1), syncobj.Event(), syncobj.Event()
    party = child(lambda: (barrier.wait(), barrier.abort(), aborted.set(), renewed.wait(), 1 / 0))
    aborted.wait()
    barrier.reset()
    renewed.set()
    party.join()
    assert barrier.wait() == 0
    child(lambda: (barrier.wait(), barrier.abort(), barrier.reset(), sys.exit(1))).join()
    assert barrier.broken


def errors_of(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


def test_main_process_that_raises_does_not_wait_for_ever_for_its_parties():
    assert "BrokenBarrierError" in errors_of("""if True:
        import syncobj
        barrier = syncobj.Barrier(2)
        syncobj.get_context("fork").Process(target=lambda: (barrier.wait(), barrier.wait())).start()
        barrier.wait()
        1 / 0""")


def test_main_process_that_raises_does_not_wait_for_ever_for_its_tasks():
    assert "BrokenBarrierError" in errors_of("""if True:
        import sys, syncobj
        barrier = syncobj.Barrier(2)
        def task():
            barrier.wait(), barrier.wait()
        pool = syncobj.ProcessPoolExecutor(1, syncobj.get_context("fork"))
        pool.submit(task).add_done_callback(lambda f: print(repr(f.exception()), file=sys.stderr))
        barrier.wait()
        1 / 0""")


def test_error_that_was_only_reported_is_no_failure():
    assert errors_of("""if True:
        import atexit, code, sys
        atexit.register(lambda: print("broken:", barrier.broken, file=sys.stderr))
        import syncobj
        barrier = syncobj.Barrier(1)
        barrier.wait()
        code.InteractiveInterpreter().runsource("1 / 0")""").endswith("broken: False\n")


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_barrier_breaks_when_a_party_cannot_unpickle_its_arguments(method):
    barrier = syncobj.Barrier(2)
    party = syncobj.get_context(method).Process(target=print, args=(barrier, tasks.FailsToLoad()))
    party.start()
    party.join()
    assert party.exitcode == 1
    with pytest.raises(BrokenBarrierError):
        barrier.wait()


def test_child_that_is_not_sent_the_barrier_is_no_party():
    sender = tasks.Forgetful()
    sender.barrier = syncobj.Barrier(2)
    process = syncobj.get_context("spawn").Process(target=id, args=(sender,))
    process.start()
    succeeds(process)
    assert not any(sender.barrier._roster.pids())


def test_barrier_breaks_when_its_action_is_killed():
    barrier = syncobj.Barrier(2, die)
    survivor = Job(barrier.wait)
    until(lambda: barrier.n_waiting)
    child(lambda: barrier.wait())
    pytest.raises(BrokenBarrierError, survivor.result)


@pytest.mark.parametrize("method", METHODS)
def test_barrier_is_not_broken_by_an_exit_or_by_a_strangers_death(method):
    barrier = syncobj.Barrier(2)
    party = syncobj.get_context(method).Process(target=syncobj.Barrier.wait, args=(barrier,))
    party.start()
    barrier.wait()
    succeeds(party)
    dies_after(lambda: None)
    with barrier._roster.changed:
        barrier._look()
    assert not barrier.broken


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_pools_worker_is_a_party_only_while_it_has_a_task(method):
    context, barrier = syncobj.get_context(method), syncobj.Barrier(2)
    with context.Pool(2, tasks.share, ({"barrier": barrier},)) as pool:
        assert sorted(pool.map(tasks.meet_or_die, [False, False], 1)) == [0, 1]
    with barrier._roster.changed:
        barrier._look()
    assert not barrier.broken
    with context.Pool(2, tasks.share, ({"barrier": barrier},)) as pool:
        survivor = pool.apply_async(tasks.meet_or_die, [False])
        pytest.raises(syncobj.WorkerDiedError, pool.apply, tasks.meet_or_die, [True])
        pytest.raises(BrokenBarrierError, survivor.get)


def test_pools_worker_that_is_killed_while_starting_is_no_party():
    barrier = syncobj.Barrier(2)
    with barrier._roster.changed:
        syncobj.get_context("spawn").Pool(1, tasks.share, (barrier,)).terminate()
        assert not any(barrier._roster.pids())


def test_pools_callback_may_terminate_it():
    stop, begun, done = syncobj.Event(), syncobj.Semaphore(0), syncobj.Event()

    def terminate(_):
        stop.set()
        until(lambda: not pool._engine._flying)
        pool.terminate()
        done.set()

    with syncobj.Pool(1, tasks.share, (stop, begun)) as pool:
        pool.apply_async(tasks.wait_for_event)
        pool.apply_async(lambda: "cannot be pickled", error_callback=terminate)
        done.wait()


def test_join_hears_of_a_worker_that_died_with_a_job():
    jobs = syncobj.JoinableQueue()
    for job in "lost", "done":
        jobs.put(job)
    worker = holding(jobs.get)
    joiner = Job(jobs.join)
    worker.kill()
    assert pytest.raises(syncobj.WorkerDiedError, joiner.result).value.pid == worker.pid
    joiner = Job(jobs.join)
    assert jobs.get_nowait() == "done" and joiner.is_alive()
    jobs.task_done()
    joiner.result()
    pytest.raises(ValueError, jobs.task_done)


def test_another_process_may_say_that_a_job_is_done():
    jobs = syncobj.JoinableQueue(2)
    jobs.put(1)
    jobs.put(2)
    succeeds(child(lambda: (jobs.get(), jobs.get())))
    with jobs._roster.changed:
        jobs._look()
    jobs.task_done()
    jobs.task_done()
    jobs.join()
    jobs.put(3)
    child(lambda: (jobs.get(), sys.exit(1)))
    pytest.raises(syncobj.WorkerDiedError, jobs.join)
