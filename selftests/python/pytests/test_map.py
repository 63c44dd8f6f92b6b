# SPDX-License-Identifier: GPL-2.0
"""Map and aio.Map."""

import asyncio
import collections
import errno
import itertools
import math
import multiprocessing
import operator
import pickle
import random
import subprocess

import pytest
from helpers import (METHODS, TOOL, Job, await_waiters, child, die, dies_after, elsewhere, holding,
                     kill, scaled, succeeds, until, waiters)

import syncobj
from syncobj import aio

SMALL = 1 << 16


def tool(*args):
    return subprocess.check_output([TOOL, "map", *args], text=True)


def test_it_is_a_mutable_mapping():
    values = {"": None, "é\0": [1.5], "\udcff": True, "low": -2**63, "vast": 2**70, "text": "12",
              "long": bytes(5000)}
    shared = syncobj.Map(size=SMALL)
    assert isinstance(shared, collections.abc.MutableMapping) and not shared
    shared.update(values, more=0)
    assert shared.pop("more") == 0 and shared.pop("more", 7) == 7
    assert shared == values and len(shared) == len(values) and set(shared) == set(values)
    assert [type(shared[key]) for key in values] == [type(value) for value in values.values()]
    assert shared.get("", 1) is None and shared.get("no", 1) == 1 and 1 not in shared
    assert shared.setdefault("low", 1) == -2**63 and shared.setdefault("new", 1) == 1
    for key, value in shared.items():
        shared.clear()
        assert value == values.get(key, 1)
    shared["a"] = 1
    assert shared.popitem() == ("a", 1)
    for call in shared.__getitem__, shared.__delitem__, shared.pop, shared.ttl:
        with pytest.raises(KeyError):
            call("a")


def test_conditions_counters_and_lifetimes():
    shared = syncobj.Map(size=SMALL)
    assert not shared.set("a", 1, only_if="present") and shared.set("a", {1, 9}, only_if="absent")
    assert not shared.set("a", 1, only_if="absent") and not shared.replace("a", {1}, 2)
    assert shared.replace("a", {9, 1}, 5) and shared.incr("a", -7) == -2 == shared["a"]
    assert shared.ttl("a") == math.inf
    assert shared.incr("n", ttl=3600) == 1 and shared.incr("n", ttl=1e6) == 2
    assert 3000 < shared.ttl("n") <= 3600
    assert shared.expire("n", None) and shared.ttl("n") == math.inf and not shared.expire("no", 1)
    shared.update(a=1, ttl=3600)
    assert shared.ttl("a") <= 3600
    shared.set("brief", 1, ttl=0.001)
    until(lambda: "brief" not in shared)
    assert len(shared) == 2 and sorted(shared) == ["a", "n"]


def test_bad_input_changes_nothing():
    shared = syncobj.Map(size=SMALL)
    shared.update(text="x", big=bytes(40000), n=2**63 - 1)
    before = shared.copy()
    for error, call in [
            (TypeError, lambda: shared.set(b"k", 1)), (ValueError, lambda: shared.set("k", 1, 0)),
            (ValueError, lambda: shared.set("k", 1, math.nan)),
            (ValueError, lambda: shared.set("k", 1, only_if=True)),
            (ValueError, lambda: shared.set("big", bytes(SMALL))),
            (ValueError, lambda: shared.incr("text")), (OverflowError, lambda: shared.incr("n")),
            (TypeError, lambda: shared.incr("k", 0.5)),
            (OSError, lambda: shared.update(n=1, other=bytes(40000)))]:
        with pytest.raises(error):
            call()
        assert shared == before


def test_the_shell_shares_it(name):
    shared = syncobj.Map(name=name)
    shared["n"] = 40
    assert tool("add", name, "n") == "41\n" and shared.incr("n") == 42
    tool("set", name, "greeting", "007")
    with pytest.raises(pickle.UnpicklingError, match="greeting.*raw=True"):
        shared.pop("greeting")
    raw = syncobj.Map(name=name, raw=True)
    assert raw == {"n": b"42", "greeting": b"007"}
    raw["greeting"] = bytearray(b"bye")
    assert tool("get", name, "greeting") == "bye\n"


def test_only_a_map_of_that_shape_opens(name):
    for lock in (lambda: syncobj.RWLock(name=name), lambda: syncobj.Lock(name=name),
                 lambda: syncobj.RWLock(name=name, size=SMALL, rollback=True)):
        kept = lock()
        with pytest.raises(OSError) as caught:
            syncobj.Map(name=name, size=SMALL, persist=True)
        assert caught.value.errno == errno.EPROTOTYPE
        syncobj.unlink(kept.name)
    kept = syncobj.Map(name=name, size=SMALL)
    assert kept.created and syncobj.Map(name=name).stats().size == SMALL
    with pytest.raises(OSError, match=r"size=65536 \(not 131072\).*new name"):
        syncobj.Map(name=name, size=2 * SMALL)
    with pytest.raises(OSError, match="without evict=True"):
        syncobj.Map(name=name, evict=True)
    kept = syncobj.Map(name=f"{name}.cache", size=SMALL, evict=True)
    with pytest.raises(OSError, match="with evict=True"):
        syncobj.Map(name=kept.name, evict=False)


@pytest.mark.parametrize("method", METHODS)
def test_it_passes_to_a_child(method):
    shared = syncobj.Map(size=SMALL, raw=True)
    process = multiprocessing.get_context(method).Process(target=operator.setitem,
                                                          args=(shared, "a", b"1"))
    process.start()
    succeeds(process)
    assert shared == {"a": b"1"}


def test_a_transaction_is_all_or_nothing():
    shared = syncobj.Map(size=SMALL)

    def pay(then):
        with shared.transaction() as same:
            same.incr("from", -1)
            shared.update(to=shared.get("to", 0) + 1)
            then()

    def outgrow_quietly():
        with pytest.raises(OSError, match="no room"):
            while True:
                shared["large"] = bytes(1000)

    def keeps_others_out():
        with pytest.raises(TimeoutError):
            elsewhere(lambda: shared.get("to", timeout=0.001))

    pay(keeps_others_out)
    dies_after(lambda: pay(die))
    with pytest.raises(syncobj.DeadlockError):
        pay(shared.transaction)
    with pytest.raises(OSError, match="no room"):
        pay(outgrow_quietly)
    assert shared == {"from": -1, "to": 1}


def test_a_transaction_that_another_thread_dropped_takes_in_no_later_call():
    shared = syncobj.Map(size=SMALL)
    blocks = [shared.transaction()]
    blocks[0].__enter__()
    shared["half"] = 1
    elsewhere(blocks.clear)
    shared["later"] = 1
    assert elsewhere(shared.copy) == {"later": 1}


def test_replace_and_pop_notice_a_change_between_their_steps(monkeypatch):
    shared = syncobj.Map(size=SMALL)
    decode, changes = shared._decode, []

    def decode_and_meddle(key, stored):
        if changes:
            shared[key] = changes.pop()
        return decode(key, stored)

    monkeypatch.setattr(shared, "_decode", decode_and_meddle)
    shared["a"] = 1
    changes.append(2)
    assert not shared.replace("a", 1, 9) and shared["a"] == 2
    changes.append(3)
    assert shared.pop("a") == 3 and not shared


def test_overhead_and_hit_rate():
    """The figures of docs/performance.md."""
    size, chance = scaled(1 << 20, 1 << 16), random.Random(1)
    cache = syncobj.Map(size=size, evict=True, raw=True)
    for number in itertools.takewhile(lambda _: not cache.stats().evictions, itertools.count()):
        cache[f"fill:{number:011}"] = bytes(100)
    room = len(cache)
    assert size / room - 116 <= 64
    for skew in 0.7, 1.0:
        cache.clear()
        weights = list(itertools.accumulate(rank ** -skew for rank in range(1, 10 * room)))
        exact, hits, exact_hits = collections.OrderedDict(), 0, 0
        keys = chance.choices(range(len(weights)), cum_weights=weights, k=20 * room)
        for key in map("{:016}".format, keys):
            hits += cache.get(key) is not None or not cache.set(key, bytes(100))
            exact_hits += exact.pop(key, 0)
            exact[key] = 1
            if len(exact) > room:
                exact.popitem(last=False)
        print(size / room - 116, skew, hits / len(keys), exact_hits / len(keys))
        assert (exact_hits - hits) / len(keys) <= 0.03


async def test_a_task_has_every_call():
    shared = aio.Map(size=SMALL)
    assert await shared.set("a", [1], 3600) and not await shared.set("a", 2, only_if="absent")
    assert await shared.get("a") == [1] and await shared.ttl("a") <= 3600
    assert await shared.replace("a", [1], 2) and await shared.incr("a") == 3
    assert await shared.setdefault("b", 4) == 4 and await shared.contains("b")
    assert await shared.copy() == syncobj.Map.wrap(shared) == {"a": 3, "b": 4}
    assert await shared.pop("a") == 3 and await shared.keys() == ["b"]
    assert await shared.delete("b") and not await shared.count()


async def test_tasks_wait_without_blocking_the_loop():
    shared = aio.Map(size=SMALL)
    block = syncobj.Map.wrap(shared).transaction()
    owner = holding(lambda: block.__enter__().set("n", 100))
    with pytest.raises(TimeoutError):
        await shared.get("n", timeout=0.001)
    tasks = [asyncio.create_task(call) for call in
             (shared.incr("n", 1000), shared.incr("n"), shared.incr("n"), shared.get("other", 5))]
    while waiters(shared) < len(tasks):
        await asyncio.sleep(0)
    tasks.pop(0).cancel()
    await asyncio.sleep(0)
    kill(owner)
    assert sorted(await asyncio.gather(*tasks)) == [1, 2, 5]


async def test_a_tasks_transaction_is_its_own_and_its_childrens():
    shared, inside, late = aio.Map(size=SMALL), asyncio.Event(), []

    async def outlast():
        await asyncio.wait([author])
        with pytest.raises(syncobj.NotHeldError, match="undone"):
            await shared.incr("late")

    async def update():
        async with shared.transaction():
            await asyncio.gather(shared.incr("a"), asyncio.wait_for(shared.incr("b"), 1000))
            late.append(asyncio.create_task(outlast()))
            with pytest.raises(syncobj.DeadlockError):
                await shared.transaction().__aenter__()
            inside.set()
            await asyncio.Event().wait()

    author = asyncio.create_task(update())
    await inside.wait()
    thread = Job(syncobj.Map.wrap(shared).incr, "thread")
    await_waiters(shared)
    other = asyncio.create_task(shared.incr("a"))
    await asyncio.sleep(0)
    author.cancel()
    await asyncio.gather(other, *late)
    assert thread.result() == 1 and await shared.copy() == {"a": 1, "thread": 1}


async def test_a_tasks_transaction_hangs_neither_its_thread_nor_a_child_nor_when_dropped():
    shared = aio.Map(size=SMALL)
    blocking, block = syncobj.Map.wrap(shared), shared.transaction()
    await block.__aenter__()
    await shared.set("half", 1)
    for call in blocking.copy, blocking.transaction:
        with pytest.raises(syncobj.DeadlockError, match="aio.Map"):
            call()
        with pytest.raises(syncobj.DeadlockError, match="aio.Map"):
            await asyncio.to_thread(call)
    others = [child(blocking.incr, "n"), child(lambda: asyncio.run(shared.incr("n")))]
    await_waiters(shared, 2)
    del block
    for process in others:
        succeeds(process)
    await shared.set("later", 1)
    blocking.update(last=1)
    assert blocking == {"n": 2, "later": 1, "last": 1}


async def test_a_blocking_transaction_takes_in_no_other_tasks_call():
    shared = syncobj.Map(size=SMALL)

    async def meddle():
        shared["other"] = 1

    other = asyncio.create_task(meddle())
    with shared.transaction():
        with pytest.raises(syncobj.DeadlockError, match="another task"):
            await other
        with pytest.raises(syncobj.DeadlockError):
            await aio.Map.wrap(shared).transaction().__aenter__()
        shared["own"] = 1
    assert shared == {"own": 1}


async def test_a_commit_that_fails_stops_the_blocks_other_tasks():
    shared = aio.Map(size=SMALL)
    with pytest.raises(OSError, match="no room"):
        async with shared.transaction():
            late = asyncio.create_task(shared.set("late", 1))
            with pytest.raises(OSError, match="no room"):
                while True:
                    await shared.set("large", bytes(1000))
    with pytest.raises(syncobj.NotHeldError):
        await late
    assert not await shared.count()
