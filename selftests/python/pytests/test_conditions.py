# SPDX-License-Identifier: GPL-2.0
"""Conditions."""

import os
import signal

import pytest
import syncobj
from helpers import (Job, await_waiters, child, die, dies_after, holding, is_free, kill, succeeds,
                     until, waiters)


def wait(condition):
    with condition:
        assert condition.wait()


def in_line(condition, start, *args):
    count = waiters(condition)
    waiter = start(*args)
    await_waiters(condition, count + 1)
    return waiter


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock])
def test_conditions_of_one_lock_are_apart_and_keep_order(make):
    lock = make()
    mine, other = syncobj.Condition(lock), syncobj.Condition(lock)
    stranger = in_line(other, Job, wait, other)
    first, second = (in_line(mine, Job, wait, mine) for _ in range(2))
    with lock:
        mine.notify()
    first.result()
    assert waiters(mine) == waiters(other) == 1
    with lock:
        mine.notify(5)
        other.notify_all()
        assert not mine.wait(0.01)
    second.result()
    stranger.result()


def test_wait_gives_up_every_level_and_regains_them():
    lock = syncobj.RLock()
    condition = syncobj.Condition(lock)

    def notify():
        with lock:
            condition.notify()

    with lock, lock:
        with lock:
            notifier = Job(notify)
            assert condition.wait()
        notifier.result()
        assert not is_free(lock)
    assert is_free(lock)


def test_named_condition_is_found_by_another_process(name):
    condition = syncobj.Condition(name=name)
    waiter = in_line(condition, child, lambda: wait(syncobj.Condition(name=name)))
    with condition:
        condition.notify()
    succeeds(waiter)


def test_bad_locks_are_refused(name):
    pytest.raises(TypeError, syncobj.Condition, syncobj.Semaphore())
    pytest.raises(ValueError, syncobj.Condition, syncobj.Lock(), name=name)
    pytest.raises(ValueError, syncobj.Condition, syncobj.Lock(), repair=print)


@pytest.mark.parametrize("when", ["asleep", "notified", "inside"])
def test_notification_does_not_die_with_its_waiter(when):
    condition = syncobj.Condition(repair=lambda: None)

    def doomed():
        with condition:
            condition.wait()
            die()

    victim = in_line(condition, child, doomed)
    survivor = in_line(condition, Job, wait, condition)
    with condition:
        if when == "asleep":
            kill(victim)
        condition.notify()
        if when == "notified":
            assert waiters(condition) == 1
            kill(victim)
    survivor.result()


def test_waiter_that_finishes_passes_nothing_on():
    condition = syncobj.Condition()
    first = in_line(condition, child, wait, condition)
    second = in_line(condition, Job, wait, condition)
    with condition:
        condition.notify()
    succeeds(first)
    with condition:
        assert waiters(condition) == 1
        condition.notify()
    second.result()


def test_dead_waiters_child_does_not_keep_its_place():
    condition, orphan = syncobj.Condition(), syncobj.Queue()

    def wait_and_fork():
        in_line(condition, Job, wait, condition)
        with condition:
            pass
        if not os.fork():
            orphan.put(os.getpid())
            signal.pause()

    dies_after(wait_and_fork)
    pid = orphan.get()
    left = waiters(condition)
    os.kill(pid, signal.SIGKILL)
    assert left == 0


def test_death_in_mid_notification_wakes_no_later_waiter():
    condition = syncobj.Condition()
    syncobj._core.Guard(condition._handle, syncobj._core.WAY_UNIT).release()
    with condition:
        assert not condition.wait(0)


def test_failed_repair_leaves_a_waiter_holding_the_lock():
    lock = syncobj.Lock(repair=lambda: {}["damaged"])
    condition = syncobj.Condition(lock)

    def wait_in_vain():
        with condition:
            pytest.raises(KeyError, condition.wait)
            assert lock.locked()

    waiter = in_line(condition, Job, wait_in_vain)
    owner = holding(lambda: (lock.acquire(), condition.notify()))
    until(lambda: waiters(lock))
    kill(owner)
    waiter.result()
    pytest.raises(KeyError, lock.acquire)
