# SPDX-License-Identifier: GPL-2.0
"""Locks, semaphores, permits and events."""

import errno
import gc
import mmap
import os
import subprocess
import threading
import warnings
import weakref

import pytest
import syncobj
from helpers import (TOOL, Job, await_waiters, child, dies_after, elsewhere, holding, is_free,
                     kill, succeeds, until)

LOCKS = {
    "Lock": lambda **options: syncobj.Lock(**options),
    "RLock": lambda **options: syncobj.RLock(**options),
    "writer": lambda **options: syncobj.RWLock(**options).writer,
    "Condition": lambda **options: syncobj.Condition(**options),
}
every_lock = pytest.mark.parametrize("make", LOCKS.values(), ids=LOCKS)


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock, syncobj.Semaphore])
def test_threads_of_two_processes_exclude_each_other(make):
    lock, counter = make(), memoryview(mmap.mmap(-1, 8)).cast("q")

    def count():
        for _ in range(150):
            with lock:
                seen = counter[0]
                os.sched_yield()
                counter[0] = seen + 1

    def count_twice():
        for job in [Job(count), Job(count)]:
            job.result()

    with lock:
        other = child(count_twice)
    count_twice()
    succeeds(other)
    assert counter[0] == 600


def test_lock_is_not_reentrant_and_outlasts_the_thread_that_took_it():
    lock = syncobj.Lock()
    assert elsewhere(lock.acquire)
    assert lock.locked() and not lock.acquire(timeout=0.01)
    lock.release()
    assert lock.acquire() and not lock.acquire(block=False)
    elsewhere(lock.release)
    assert not lock.locked()


@every_lock
def test_forked_child_holds_nothing(make):
    lock = make()

    def in_child():
        assert not lock.acquire(False)
        pytest.raises(syncobj.NotHeldError, lock.release)

    with lock:
        assert not is_free(lock)
        succeeds(child(in_child))
        assert not is_free(lock)


def test_arguments_of_acquire():
    lock = syncobj.Lock()
    assert lock.acquire(True, 1e300)
    assert not lock.acquire(timeout=-1) and not lock.acquire(False, 100)
    pytest.raises(ValueError, lock.acquire, timeout=float("nan"))
    pytest.raises(TypeError, lock.acquire, timeout="1")
    pytest.raises(TypeError, lock.acquire, False, block=False)
    pytest.raises(TypeError, lock.acquire, False, 1, 2)
    pytest.raises(TypeError, lock.acquire, wait=False)


@every_lock
def test_each_death_gives_one_warning(make):
    lock = make()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for deaths in 1, 2:
            dies_after(lock.acquire)
            for _ in range(2):
                with lock:
                    assert len(caught) == deaths
    assert {(each.category, each.filename) for each in caught} == {
        (syncobj.OwnerDiedWarning, __file__)}


@every_lock
def test_repair_runs_with_the_lock_held_until_it_succeeds(make):
    calls = []

    def repair():
        calls.append(is_free(lock))
        if len(calls) == 1:
            raise KeyError

    lock = make(repair=repair)
    dies_after(lock.acquire)
    pytest.raises(KeyError, lock.acquire)
    assert is_free(lock) and is_free(lock)
    assert calls == [False, False]


def test_death_wakes_a_sleeper():
    repairs = []
    lock = syncobj.Lock(repair=lambda: repairs.append(1))
    owner = holding(lock.acquire)
    sleeper = Job(lock.acquire)
    await_waiters(lock)
    kill(owner)
    assert sleeper.result() and repairs == [1]


def test_end_of_a_thread_is_a_death_for_an_rlock():
    lock = syncobj.RLock()
    elsewhere(lock.acquire)
    with pytest.warns(syncobj.OwnerDiedWarning), lock:
        pass
    pytest.raises(syncobj.NotHeldError, lock.release)


def test_deadlock_raises():
    first, second = syncobj.RLock(), syncobj.RLock()

    def opposite_order():
        with second, first:
            pass

    with first:
        other = Job(opposite_order)
        await_waiters(first)
        pytest.raises(syncobj.DeadlockError, second.acquire)
    other.result()


def test_readers_share_and_a_writer_excludes():
    lock = syncobj.RWLock()
    with lock.reader, lock.reader:
        assert lock.locked() and is_free(lock.reader) and not is_free(lock.writer)
        pytest.raises(syncobj.NotHeldError, lock.writer.release)
        pytest.raises(syncobj.DeadlockError, lock.writer.acquire)
    with lock.writer:
        assert not is_free(lock.reader)
        pytest.raises(syncobj.NotHeldError, lock.reader.release)
    assert not lock.locked()


def test_one_of_several_readers_repairs_as_the_writer():
    calls, together = [], threading.Barrier(3)
    lock = syncobj.RWLock(repair=lambda: calls.append(is_free(lock.reader)))

    def read():
        with lock.reader:
            assert calls == [False]
            together.wait()

    owner = holding(lock.writer.acquire)
    readers = [Job(read) for _ in range(3)]
    await_waiters(lock, 3)
    kill(owner)
    for reader in readers:
        reader.result()
    assert is_free(lock.writer) and calls == [False]


def test_permits_are_numbered_and_belong_to_the_process():
    pool = syncobj.Permits(2)
    with pool.take() as first:
        second = elsewhere(pool.acquire)
        assert {first, second} == {0, 1} and pool.get_value() == 0
        pytest.raises(TimeoutError, pool.acquire, False)
        with pytest.raises(TimeoutError), pool.take(timeout=0.01):
            pass
        pool.release(second)
        pytest.raises(syncobj.NotHeldError, pool.release, second)
        assert pool.acquire() == second
    assert pool.acquire() == first


def test_permit_is_repaired_by_number_until_that_succeeds():
    calls = []

    def repair(permit):
        calls.append(permit)
        if len(calls) == 1:
            raise KeyError

    pool = syncobj.Permits(2, repair=repair)
    lost = 1 - pool.acquire()
    dies_after(pool.acquire)
    pytest.raises(KeyError, pool.acquire)
    for _ in range(2):
        with pool.take() as permit:
            assert permit == lost and calls == [lost, lost]


def test_block_cannot_be_entered_twice():
    pool = syncobj.Permits(2)
    block = pool.take()
    with block:
        pytest.raises(RuntimeError, block.__enter__)
    with block:
        assert pool.get_value() == 1
    assert pool.get_value() == 2


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock, syncobj.RWLock, syncobj.Semaphore,
                                  syncobj.Event, syncobj.Queue, syncobj.Condition])
def test_name_lasts_as_long_as_the_object_unless_it_persists(make, name):
    first = make(name=name)
    assert first.created and first.name == name and name in repr(first)
    assert not make(name=name).created
    del first
    pytest.raises(FileNotFoundError, syncobj.unlink, name)
    assert make(name=name, persist=True).created
    syncobj.unlink(name)


def test_persistent_lock_remembers_the_death_of_its_only_user(name):
    dies_after(lambda: syncobj.Lock(name=name, persist=True).acquire())
    with pytest.warns(syncobj.OwnerDiedWarning, match=name), syncobj.Lock(name=name):
        syncobj.unlink(name)


def test_named_lock_stays_held_with_no_reference_to_it(name):
    owner = holding(lambda: syncobj.Lock(name=name).acquire())
    assert not syncobj.Lock(name=name).acquire(False)
    kill(owner)


def test_bad_options_say_what_is_wrong(name):
    for make, options, words in [
        (syncobj.Lock, {"name": ""}, "name"),
        (syncobj.Lock, {"name": "a\0b"}, "name"),
        (syncobj.Lock, {"name": "x" * 256}, "name"),
        (syncobj.Lock, {"persist": True}, "needs a name"),
        (syncobj.Event, {"mode": 660}, "mode.*0o660"),
        (syncobj.Semaphore, {"value": 1 << 32}, "value"),
        (syncobj.Permits, {"count": 0}, "count"),
        (syncobj.Queue, {"maxsize": 1 << 21}, "maxsize"),
        (syncobj.Queue, {"maxsize": 1 << 20, "msg_size": 1024}, "msg_size"),
    ]:
        pytest.raises(ValueError, make, **options).match(words)
    pytest.raises(TypeError, syncobj.Lock, repair=1)
    pool = syncobj.Permits(2, name=name)
    error = pytest.raises(OSError, syncobj.Lock, name=name).value
    assert (error.errno, error.filename) == (errno.EPROTOTYPE, pool.name)
    assert pytest.raises(OSError, syncobj.Permits, 3, name=name).value.errno == errno.EPROTO
    assert pytest.raises(OSError, syncobj.Semaphore, name=name).value.errno == errno.EPROTO
    pytest.raises(OSError, syncobj.Permits, 3, name=name).match(r"count=2 \(not 3\)")
    pytest.raises(OSError, syncobj.Semaphore, name=name).match("as Permits")
    lock = syncobj.Lock(name=f"{name}.lock", size=1)
    pytest.raises(OSError, syncobj.Lock, name=lock.name, size=1, rollback=True).match("rollback")


@pytest.mark.skipif(syncobj.status().backend == "server", reason="other users")
def test_other_user_needs_the_mode(name):
    private, shared = syncobj.Lock(name=name), syncobj.Lock(name=f"{name}.all", mode=0o666)

    def as_nobody():
        os.setresuid(65534, 65534, 65534)
        pytest.raises(PermissionError, syncobj.Lock, name=private.name)
        pytest.raises(PermissionError, syncobj.unlink, shared.name)
        assert not syncobj.Lock(name=shared.name, mode=0o666).created

    succeeds(child(as_nobody))


def test_objects_leave_no_descriptor_even_in_a_cycle():
    def use():
        lock = syncobj.Lock()
        condition = syncobj.Condition(lock)
        lock.repair = condition.notify_all
        with condition:
            condition.wait(0)
        lock.acquire()
        return weakref.ref(lock)

    gc.collect()
    before = os.listdir("/proc/self/fd")
    lock = use()
    gc.collect()
    assert lock() is None and os.listdir("/proc/self/fd") == before


def test_event_releases_its_sleepers_even_if_cleared_at_once():
    event = syncobj.Event()
    sleeper = child(lambda: os._exit(not event.wait()))
    until(lambda: event._handle.state().waiters)
    event.set()
    event.clear()
    succeeds(sleeper)
    assert not event.is_set()


def test_abandoned_event_raises_until_it_is_cleared(name):
    event = syncobj.Event(name=name)
    sleeper = Job(event.wait)
    await_waiters(event)
    assert subprocess.run([TOOL, "run", "--adopt", name, "--", "false"]).returncode == 1
    for call in sleeper.result, event.wait, event.is_set:
        pytest.raises(syncobj.AbandonedError, call).match("abandoned")
    event.clear()
    assert not event.is_set()
    event.set()
    assert event.wait()
    syncobj.unlink(name)


@pytest.mark.parametrize("make", LOCKS.values(), ids=LOCKS)
def test_repair_that_would_never_run_is_refused_and_the_mark_stays(make):
    async def coroutine():
        pass

    def generator():
        yield

    async def async_generator():
        yield

    pytest.raises(TypeError, make, repair=coroutine).match("syncobj.aio")
    repairs = [list, coroutine, generator, async_generator]
    lock = make(repair=lambda: repairs.pop()())
    dies_after(lock.acquire)
    for words in "generator", "generator", "syncobj.aio":
        pytest.raises(TypeError, lock.acquire).match(words)
    with lock:
        assert not repairs
