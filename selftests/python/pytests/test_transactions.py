# SPDX-License-Identifier: GPL-2.0
"""Only the normal end of its block commits a transaction. Each here is left with half done."""

import asyncio
import contextlib
import gc
import os
import threading

import pytest
import syncobj
from helpers import await_waiters, die, dies_after, elsewhere, is_free
from syncobj import NotHeldError, aio

KINDS = ["Lock", "RLock", "RWLock"]
every_kind = pytest.mark.parametrize("kind", KINDS)
owned_kinds = pytest.mark.parametrize("kind", KINDS[1:])


@pytest.fixture
def ledger(kind, name):
    """Each call opens another instance."""
    return lambda module=syncobj: getattr(module, kind)(name=name, size=2, rollback=True)


def exclusive(lock):
    return getattr(lock, "writer", lock)


def undone(lock):
    return lock.data == b"\0\0" and not lock.locked()


def halfway(lock):
    with lock.transaction() as data:
        data[0] = 1
        yield data
        data[1] = 1


async def halfway_async(lock):
    async with lock.transaction() as data:
        data[0] = 1
        yield data
        data[1] = 1


async def in_new_task(function):
    async def call():
        return await function()

    return await asyncio.create_task(call())


@every_kind
async def test_exception_of_any_class_rolls_back(ledger):
    lock = ledger()
    for error in (StopIteration, StopAsyncIteration, GeneratorExit, KeyboardInterrupt, SystemExit,
                  asyncio.CancelledError, NotHeldError):
        with pytest.raises(error), ledger().transaction() as data:
            data[0] = 1
            raise error
        assert undone(lock)
        with pytest.raises(error):
            async with ledger(aio).transaction() as data:
                data[0] = 1
                raise error
        assert undone(lock)


@owned_kinds
def test_nested_transaction_is_refused_however_it_was_made(ledger):
    lock = ledger()
    made_before = lock.transaction(), ledger().transaction()
    with lock.transaction() as data:
        data[0] = 1
        for block in made_before:
            pytest.raises(RuntimeError, block.__enter__)
        pytest.raises(RuntimeError, lambda: ledger().transaction().__enter__())
        data[1] = 1
    assert lock.data == b"\1\1" and not lock.locked()
    with exclusive(lock):
        pytest.raises(RuntimeError, made_before[1].__enter__)
        assert not is_free(exclusive(lock))
    assert not lock.locked()


@owned_kinds
async def test_nested_transaction_of_a_task_is_refused(ledger):
    lock = ledger(aio)
    async with lock.transaction() as data:
        data[0] = 1
        with pytest.raises(RuntimeError, match="must not hold"):
            await ledger(aio).transaction(timeout=0).__aenter__()
        data[1] = 1
    assert lock.data == b"\1\1" and not lock.locked()


@pytest.mark.parametrize("kind", ["Lock"])
async def test_nested_transaction_on_a_plain_lock_waits(ledger):
    lock = ledger()
    with lock.transaction() as data:
        data[0] = 1
        pytest.raises(TimeoutError, ledger().transaction(timeout=0).__enter__)
        with pytest.raises(TimeoutError):
            await ledger(aio).transaction(timeout=0).__aenter__()
        data[1] = 1
    assert lock.data == b"\1\1" and not lock.locked()


@every_kind
def test_release_cannot_end_a_transaction(ledger):
    lock = ledger()
    with pytest.raises(KeyError), lock.transaction() as data:
        data[0] = 1
        for release in exclusive(lock).release, exclusive(ledger()).release:
            pytest.raises(NotHeldError, release).match("transaction")
            pytest.raises(NotHeldError, elsewhere, release)
        raise KeyError
    assert undone(lock)


@every_kind
async def test_release_cannot_end_the_transaction_of_a_task(ledger):
    lock = ledger(aio)
    with pytest.raises(KeyError):
        async with lock.transaction() as data:
            data[0] = 1
            for each in lock, ledger(aio):
                pytest.raises(NotHeldError, exclusive(each).release).match("transaction")
            raise KeyError
    assert undone(lock)


def test_hold_that_is_left_over_does_not_save_a_failed_transaction():
    lock = syncobj.RLock(size=2, rollback=True)
    with pytest.raises(KeyError), lock.transaction() as data:
        data[0] = 1
        lock.acquire()
        raise KeyError
    lock.release()
    assert undone(lock)


def test_wait_of_another_thread_cannot_commit():
    lock = syncobj.Lock(size=2, rollback=True)
    condition, work = syncobj.Condition(lock), halfway(lock)
    next(work)
    pytest.raises(NotHeldError, elsewhere, condition.wait, 0).match("transaction")
    work.close()
    assert undone(lock)


async def test_only_a_wait_from_inside_the_block_commits():
    lock = aio.Lock(size=2, rollback=True)
    condition, asked = aio.Condition(lock), asyncio.Event()

    async def from_outside():
        await asked.wait()
        await condition.wait(0)

    async with lock.transaction():
        pass
    outsider = asyncio.create_task(from_outside())
    with pytest.raises(KeyError):
        async with lock.transaction() as data:
            data[0] = 1
            await in_new_task(lambda: condition.wait(0))
            data[1] = 1
            asked.set()
            with pytest.raises(NotHeldError, match="transaction"):
                await outsider
            raise KeyError
    assert lock.data == b"\1\0" and not lock.locked()


@pytest.mark.parametrize("make", [aio.Lock, aio.RLock])
async def test_wait_that_outlasts_its_block_leaves_the_lock_free(make):
    lock = make(size=2, rollback=True)
    condition = aio.Condition(lock)
    with pytest.raises(KeyError):
        async with lock.transaction():
            wait = asyncio.create_task(condition.wait())
            await asyncio.sleep(0)
            assert not lock.locked()
            raise KeyError
    async with condition:
        condition.notify()
    with pytest.raises(NotHeldError, match="ended"):
        await wait
    assert not lock.locked()


@pytest.mark.parametrize("again", [False, True])
def test_block_that_another_thread_ends_during_a_wait_leaves_no_hold(again):
    lock = syncobj.RLock(size=2, rollback=True)
    condition, work = syncobj.Condition(lock), halfway(lock)

    def close_and_notify():
        with condition:
            with contextlib.suppress(NotHeldError):
                work.close()
            condition.notify()

    next(work)
    closer = threading.Thread(target=close_and_notify)
    closer.start()
    if again:
        with condition:
            assert condition.wait()
    else:
        pytest.raises(NotHeldError, condition.wait)
    closer.join()
    assert not lock.locked()


async def test_end_of_a_block_leaves_its_tasks_other_holds():
    lock = aio.RLock(size=2, rollback=True)
    work = halfway_async(lock)
    await anext(work)
    async with lock:
        await work.aclose()
        assert lock.data == b"\0\0" and lock.locked()
    assert undone(lock)


@pytest.mark.parametrize("make", [aio.Lock, aio.RLock])
async def test_what_follows_a_cancelled_wait_is_rolled_back(make):
    lock = make(size=2, rollback=True)
    condition = aio.Condition(lock)

    async def work():
        async with lock.transaction() as data:
            data[0] = 1
            try:
                await condition.wait()
            finally:
                data[1] = 1

    task = asyncio.create_task(work())
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert lock.data == b"\1\0" and not lock.locked()


def test_transaction_goes_on_after_a_wait_through_another_instance(name):
    lock = syncobj.RLock(name=name, size=2, rollback=True)
    with pytest.raises(KeyError), lock.transaction() as data:
        data[0] = 1
        syncobj.Condition(name=name).wait(0)
        data[1] = 1
        raise KeyError
    assert lock.data == b"\1\0" and not lock.locked()


@every_kind
@pytest.mark.parametrize("in_cycle", [False, True])
def test_dropped_block_is_rolled_back(ledger, in_cycle):
    lock = ledger()
    owner = [ledger().transaction()]
    data = owner[0].__enter__()
    data[0] = 1
    if in_cycle:
        owner.append(owner)
    del owner
    gc.collect()
    assert undone(lock)
    pytest.raises(ValueError, data.__setitem__, 1, 1)


@every_kind
async def test_dropped_block_of_a_task_is_rolled_back(ledger):
    lock = ledger(aio)
    block = lock.transaction()
    (await block.__aenter__())[0] = 1
    del block
    assert undone(lock)
    async with exclusive(lock):
        assert lock.locked()


@owned_kinds
@pytest.mark.parametrize("finish", [list, lambda work: work.close()], ids=["resumed", "closed"])
def test_block_that_ends_on_another_thread_is_rolled_back_by_its_own(ledger, finish):
    lock = ledger()
    work = halfway(lock)
    next(work)
    pytest.raises(NotHeldError, elsewhere, finish, work)
    with exclusive(lock):
        assert lock.data == b"\0\0"
    assert undone(lock)


@owned_kinds
def test_block_whose_thread_has_ended_leaves_the_next_transaction_alone(ledger):
    lock = ledger()
    orphan, work = halfway(lock), halfway(lock)
    elsewhere(next, orphan)
    next(work)
    pytest.raises(NotHeldError, list, orphan)
    work.close()
    assert undone(lock)


@owned_kinds
async def test_block_whose_task_has_ended_leaves_the_next_transaction_alone(ledger):
    lock = ledger(aio)
    orphan, work = halfway_async(lock), halfway_async(lock)
    data = await in_new_task(orphan.__anext__)
    await anext(work)
    pytest.raises(ValueError, data.__setitem__, 1, 1)
    await orphan.aclose()
    assert lock.data == b"\1\0" and lock.locked()
    await work.aclose()
    assert undone(lock)


@every_kind
def test_async_generator_that_its_loop_closes_is_rolled_back(ledger):
    lock = ledger(aio)
    work = halfway_async(lock)
    asyncio.run(in_new_task(lambda: anext(work)))
    assert undone(lock)


@every_kind
def test_forked_child_that_leaves_the_block_ends_no_transaction(ledger):
    lock = ledger()
    inherited = halfway(lock)
    next(inherited)
    pid = os.fork()
    if not pid:
        status = 1
        try:
            own = halfway(lock)
            next(own)
            pytest.raises(NotHeldError, inherited.close)
            status = not lock.locked()
        finally:
            os._exit(status)
    await_waiters(lock)
    inherited.close()
    assert os.waitpid(pid, 0) == (pid, 0)
    with exclusive(lock):
        assert lock.data == b"\0\0"


@pytest.mark.parametrize("kind", [syncobj.Lock, syncobj.RLock, syncobj.RWLock])
def test_edits_of_several_ranges_are_all_or_nothing(kind):
    lock = kind(size=1 << 20, rollback=True)

    def change(value, then=lambda: None):
        with lock.edits() as edit:
            views = [edit(0, 1), edit(len(lock.data) - 1, len(lock.data))]
            for view in views + [edit(5, 6), edit(1 << 19, (1 << 19) + 1)]:
                view[0] = value
            with pytest.raises(ValueError, match="not a range"):
                edit(1, (1 << 20) + 1)
            then()
        return edit, views

    edit, views = change(1)
    with pytest.raises(ZeroDivisionError):
        change(2, lambda: 1 / 0)
    dies_after(lambda: change(3, die))
    with pytest.raises(ValueError, match="inside its block"):
        edit(0, 1)
    with pytest.raises(ValueError, match="released"):
        views[1][0] = 4
    with lock.edits():
        assert bytes(lock.data).replace(b"\0", b"") == b"\1" * 4


async def test_edits_are_saved_again_after_a_wait():
    lock = aio.Lock(size=100, rollback=True)
    with pytest.raises(ZeroDivisionError):
        async with lock.edits() as edit:
            first, last = edit(0, 1), edit(99, 100)
            first[0] = last[0] = 1
            await aio.Condition(lock).wait(0.001)
            first[0] = last[0] = 2
            1 / 0
    assert lock.data[0] == lock.data[99] == 1
