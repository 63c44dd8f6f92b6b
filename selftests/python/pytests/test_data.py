# SPDX-License-Identifier: GPL-2.0
"""Guarded data and transactions."""

import gc

import pytest
import syncobj
from helpers import Job, await_waiters, child, die, dies_after, holding, kill, succeeds

every_lock = pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock, syncobj.RWLock])


@every_lock
def test_data_is_shared_and_outlasts_its_lock_object(make, name):
    data = make(name=name, size=4).data
    gc.collect()
    succeeds(child(lambda: make(name=name).data.__setitem__(slice(2), b"hi")))
    assert data == b"hi\0\0"
    pytest.raises(OSError, make, name=name, size=5).match(r"size=4 \(not 5\)")


@every_lock
def test_transaction_is_all_or_nothing(make):
    lock = make(size=4, rollback=True)

    def killed_halfway():
        with lock.transaction() as data:
            data[:2] = b"XX"
            die()

    with lock.transaction() as data:
        data[:] = b"good"
    with pytest.raises(KeyError), lock.transaction() as data:
        data[:] = b"evil"
        raise KeyError
    assert lock.data == b"good"
    dies_after(killed_halfway)
    with lock.transaction(1, 3) as part:
        assert part == b"oo"
        part[:] = b"ol"
    assert lock.data == b"gold" and not lock.locked()


def test_only_a_transaction_may_write():
    lock = syncobj.Lock(size=1, rollback=True)
    with lock.transaction() as data:
        pass
    pytest.raises(ValueError, data.__setitem__, 0, 1)
    pytest.raises(TypeError, lock.data.__setitem__, 0, 1)


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock])
def test_wait_commits_and_the_transaction_goes_on(make):
    lock = make(size=3, rollback=True)
    condition = syncobj.Condition(lock)

    def interleave():
        await_waiters(condition)
        with lock.transaction() as data:
            data[1] = 2
            condition.notify()

    other = Job(interleave)
    with pytest.raises(KeyError), lock.transaction() as data:
        data[0] = 1
        condition.wait()
        data[2] = 3
        raise KeyError
    other.result()
    assert list(lock.data) == [1, 2, 0]


def test_transaction_waits_for_a_lock_that_another_thread_may_release():
    lock = syncobj.Lock(size=1, rollback=True)
    with lock:
        pytest.raises(TimeoutError, lock.transaction(timeout=0.01).__enter__)
        other = Job(lambda: (await_waiters(lock), lock.release()))
        with lock.transaction() as data:
            data[0] = 1
        other.result()
        lock.acquire()
    assert lock.data[0] == 1


def test_view_that_outlives_its_transaction_and_its_lock_still_has_the_memory():
    with syncobj.Lock(size=8, rollback=True).transaction() as data:
        kept = data.cast("q")
        kept[0] = 1
    del data
    gc.collect()
    kept[0] += 1
    assert kept[0] == 2


def test_misuse_says_what_is_wrong():
    lock = syncobj.RLock(size=4, rollback=True)
    pytest.raises(ValueError, syncobj.Lock, rollback=True).match("size")
    pytest.raises(ValueError, syncobj.Lock, size=1, rollback=True, repair=print).match("repair")
    pytest.raises(ValueError, getattr, syncobj.Lock(), "data").match("size")
    pytest.raises(ValueError, syncobj.Lock(size=1).transaction).match("rollback=True")
    pytest.raises(ValueError, lock.transaction, 0, 5).match("stop")
    with lock:
        pytest.raises(RuntimeError, lock.transaction)
    owner = holding(lock.acquire)
    pytest.raises(TimeoutError, lock.transaction(timeout=0.01).__enter__)
    kill(owner)
