# SPDX-License-Identifier: GPL-2.0
"""Ctrl-C and other signals. That the signalling thread runs shows that the GIL is free."""

import signal
import sys
import threading

import pytest
import syncobj
from helpers import (Job, await_waiters, child, holding, is_free, kill,
                     signal_main_thread, succeeds, until, waiters)


def enter(block):
    with block:
        pass


def blocked_calls():
    """For each: the object, the call that blocks, and what lets it succeed."""
    lock, semaphore, event = syncobj.Lock(), syncobj.Semaphore(0), syncobj.Event()
    pool, condition = syncobj.Permits(1), syncobj.Condition()
    empty, full, jobs = (syncobj.Queue(1) for _ in range(3))
    lock.acquire()
    pool.acquire()
    full.put(0)

    def wait():
        with condition:
            assert condition.wait(60)

    def notify():
        with condition:
            condition.notify()

    return [
        (lock, lambda: enter(lock), lock.release),
        (semaphore, semaphore.acquire, semaphore.release),
        (event, event.wait, event.set),
        (pool, lambda: enter(pool.take()), lambda: pool.release(0)),
        (condition, wait, notify),
        (empty, empty.get, lambda: empty.put(0)),
        (full, lambda: full.put(0), full.get),
        (jobs, lambda: enter(jobs.claim()), lambda: jobs.put(0)),
    ]


@pytest.fixture(autouse=True)
def handlers():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGUSR1, signal.SIG_DFL)


def signal_sleeper(obj, number):
    await_waiters(obj)
    signal_main_thread(number)


def test_blocked_calls_answer_ctrl_c():
    for obj, call, _ in blocked_calls():
        sender = Job(signal_sleeper, obj, signal.SIGINT)
        pytest.raises(KeyboardInterrupt, call)
        sender.result()
        assert waiters(obj) == 0


def test_blocked_calls_go_on_after_a_handler_returns():
    for obj, call, unblock in blocked_calls():
        handled = []
        signal.signal(signal.SIGUSR1, lambda *_: handled.append(unblock()))
        sender = Job(signal_sleeper, obj, signal.SIGUSR1)
        call()
        sender.result()
        assert len(handled) == 1


def test_signals_do_not_put_off_a_timeout():
    semaphore, done = syncobj.Semaphore(0), []
    signal.signal(signal.SIGUSR1, lambda *_: None)
    main = threading.main_thread().ident
    sender = Job(until, lambda: signal.pthread_kill(main, signal.SIGUSR1) or done)
    try:
        assert not semaphore.acquire(timeout=0.3)
    finally:
        done.append(True)
        sender.result()


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock])
def test_interrupted_wait_holds_the_lock_and_passes_its_notification_on(make):
    lock = make()
    condition = syncobj.Condition(lock)

    def wait_behind():
        await_waiters(condition)
        with condition:
            return condition.wait()

    def interrupt_and_notify():
        await_waiters(condition, 2)
        with lock:
            signal_main_thread(signal.SIGINT)
            await_waiters(lock)
            condition.notify()

    with condition:
        behind, sender = Job(wait_behind), Job(interrupt_and_notify)
        pytest.raises(KeyboardInterrupt, condition.wait)
        sender.result()
        assert not is_free(lock)
    assert behind.result()


def test_interrupt_that_comes_with_the_lock_gives_it_back():
    lock = syncobj.Lock()
    lock.acquire()

    def interrupt_and_release():
        await_waiters(lock)
        # To this thread, so the sleeper is not woken, and finds both waiting for it.
        signal.raise_signal(signal.SIGINT)
        lock.release()

    sender = Job(interrupt_and_release)
    with pytest.raises(KeyboardInterrupt):
        lock.acquire()
        sender.join()
        until(lambda: False)
    sender.result()
    assert not lock.locked()


def blocks():
    """For each: what makes the block, and what says that it holds nothing."""
    lock, rw, pool, jobs = syncobj.Lock(), syncobj.RWLock(), syncobj.Permits(1), syncobj.Queue()
    condition, semaphore = syncobj.Condition(lock), syncobj.Semaphore()
    ledger = syncobj.Lock(size=8, rollback=True)
    return [
        (lambda: lock, lambda: not lock.locked()),
        (lambda: condition, lambda: not lock.locked()),
        (lambda: rw.reader, lambda: not rw.locked()),
        (lambda: semaphore, semaphore.get_value),
        (pool.take, pool.get_value),
        (ledger.transaction, lambda: not ledger.locked()),
        (lambda: jobs.put(0) or jobs.claim(), lambda: not jobs._handle.state().claimed),
    ]


def interrupt_at(step, call):
    """Raise before the step-th bytecode of the package. Return False if there were fewer."""
    def trace(frame, event, _):
        nonlocal step
        if frame.f_globals.get("__package__") != "syncobj":
            return None
        frame.f_trace_opcodes = True
        step -= event == "opcode"
        if step < 0:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


def test_no_bytecode_of_the_package_can_leak_a_hold():
    steps = 0
    for make, holds_nothing in blocks():
        step = 0
        while interrupt_at(step, lambda block=make(): enter(block)):
            assert holds_nothing(), (make, step)
            step += 1
        steps += step
    assert steps > 20


def test_storm_of_interrupts_leaks_no_hold():
    lock, armed = syncobj.Lock(), []

    def interrupt(*_):
        if armed:
            armed.clear()
            raise KeyboardInterrupt

    def contend():
        while True:
            enter(lock)

    def endure():
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.003, 0.003)
        for _ in range(200):
            try:
                armed.append(True)
                contend()
            except KeyboardInterrupt:
                assert not lock._is_owned()

    rival = holding(lambda: Job(contend))
    succeeds(child(endure))
    kill(rival)
