# SPDX-License-Identifier: GPL-2.0
"""Queues and claims."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from queue import Empty, Full

import pytest
import syncobj
from helpers import TOOL, Job, await_waiters, child, dies_after, succeeds
from syncobj._queue import DEFAULT_CAPACITY

MANY = 4 * DEFAULT_CAPACITY


def test_bounded_queue_carries_objects_in_order():
    queue, objects = syncobj.Queue(2), [None, b"", {"a": [1.5]}, range(3), "x" * 9000] * 10
    sender = child(lambda: [queue.put(obj) for obj in objects])
    await_waiters(queue)
    assert queue.full() and queue.qsize() == 2
    pytest.raises(Full, queue.put, 0, timeout=0.01)
    assert [queue.get() for _ in objects] == objects
    succeeds(sender)
    pytest.raises(Empty, queue.get, timeout=0.01)


def test_message_that_is_too_large_names_the_option():
    queue = syncobj.Queue(msg_size=100)
    pytest.raises(ValueError, queue.put, "x" * 100).match("larger msg_size")
    pytest.raises(TypeError, queue.put, (each for each in "unpicklable"))
    assert queue.empty()
    large = syncobj.Queue(msg_size=2 << 20)
    large.put(bytes(1 << 20))
    assert large.get() == bytes(1 << 20)


def test_unbounded_queue_never_makes_put_wait():
    queue = syncobj.Queue()
    for number in range(MANY):
        queue.put_nowait(number)
    assert queue.maxsize == 0 and queue.qsize() == MANY and not queue.full()
    succeeds(child(lambda: os._exit(queue.qsize() != MANY)))
    queue.shutdown()
    pytest.raises(syncobj.ShutDown, queue.put, 0)
    assert [queue.get_nowait() for _ in range(MANY)] == list(range(MANY))
    pytest.raises(syncobj.ShutDown, queue.get)


@pytest.mark.parametrize("options", [{}, {"priorities": True}, {"maxsize": MANY}])
def test_messages_are_out_of_the_sender_once_put_has_returned(options):
    queue = syncobj.Queue(**options)
    objects = ["r" * 262_000, "b" * 20_000, *range(MANY - 2)]

    def fill():
        for obj in objects:
            queue.put(obj)
        assert threading.active_count() == 1

    dies_after(fill)
    assert queue.full() == ("maxsize" in options)
    assert [queue.get_nowait() for _ in objects] == objects


def test_claim_waits_while_all_slots_are_claimed():
    queue = syncobj.Queue()
    for number in range(MANY):
        queue.put(number)

    def claim_one():
        with queue.claim() as job:
            return job

    with contextlib.ExitStack() as claims:
        for _ in range(DEFAULT_CAPACITY):
            claims.enter_context(queue.claim())
        pytest.raises(Empty, queue.claim(timeout=0.01).__enter__)
        assert queue.get_nowait() == DEFAULT_CAPACITY
        later = Job(claim_one)
    assert later.result() == DEFAULT_CAPACITY + 1


def test_put_is_safe_in_a_handler_a_finalizer_and_at_exit(name):
    queue = syncobj.Queue(name=name, growable=True, long_messages=True)
    program = os.path.join(os.path.dirname(__file__), "programs", "put_anywhere.py")
    subprocess.run([sys.executable, program, name], check=True)
    queue.shutdown()
    assert [word for word, _ in queue] == ["handler", "finalizer", "plain", "atexit", "teardown"]


def test_named_queue_is_bounded_unless_it_asks_not_to_be(name):
    fixed = syncobj.Queue(name=name)
    assert (fixed.maxsize, fixed.msg_size) == (256, 16384)
    pytest.raises(ValueError, fixed.put, bytes(20_000)).match("long_messages=True")
    pytest.raises(OSError, syncobj.Queue, name=name, growable=True).match("without growable=True")
    name += ".2"
    asking = syncobj.Queue(4, name=name, msg_size=64, growable=True, long_messages=True)
    for _ in range(MANY):
        syncobj.Queue(name=name).put_nowait(bytes(100))
    assert (asking.qsize(), asking.maxsize) == (MANY, 0)
    pytest.raises(ValueError, syncobj.Queue(name=name, msg_size=64).put, bytes(100))
    pytest.raises(OSError, syncobj.Queue, 4, name=name).match("with growable=True")


def test_attached_receiver_hears_of_the_last_senders_end():
    queue = syncobj.Queue()
    queue.attach("receiver")

    def send():
        queue.attach("sender")
        queue.put("last words")

    dies_after(send)
    assert list(queue) == ["last words"]
    assert isinstance(pytest.raises(syncobj.DisconnectedError, queue.get).value, EOFError)
    pytest.raises(Empty, syncobj.Queue.wrap(queue).get_nowait)
    pytest.raises(ValueError, queue.attach, "writer")


def test_attached_sender_hears_that_the_receiver_has_closed():
    sender = syncobj.Queue(1)
    receiver = syncobj.Queue.wrap(sender)
    sender.attach("sender")
    receiver.attach("receiver")
    sender.put(1)
    blocked = Job(sender.put, 2)
    await_waiters(sender)
    receiver.close()
    pytest.raises(BrokenPipeError, blocked.result)


def test_named_queue_takes_the_shape_that_it_finds(name):
    first = syncobj.Queue(3, name=name, msg_size=64)
    second = syncobj.Queue(name=name)
    assert (second.maxsize, second.msg_size) == (3, 64)
    for options, words in [
        ({"maxsize": 4}, "exists with maxsize=3 (not 4):"),
        ({"maxsize": 3, "msg_size": 8}, "exists with msg_size=64 (not 8):"),
        ({"maxsize": 4, "priorities": True}, "(not 4) and without priorities=True:"),
    ]:
        assert words in str(pytest.raises(OSError, syncobj.Queue, name=name, **options).value)
    second.put("hello")
    assert first.get() == "hello"


def test_raw_queue_is_shared_with_the_tool(name):
    subprocess.run([TOOL, "create", "queue", name, "--capacity", "2", "--fifo"], check=True)
    queue = syncobj.Queue(name=name, raw=True)
    subprocess.run([TOOL, "send", name], input=b"ping\n", check=True)
    syncobj.unlink(name)
    queue.put(bytearray())
    pytest.raises(TypeError, queue.put, 5)
    assert [queue.get(), queue.get()] == [b"ping", b""]


def test_priorities():
    queue = syncobj.Queue(priorities=True)
    for word, priority in ("low", 0), ("top", 31), ("first", 5), ("second", 5):
        queue.put(word, priority=priority)
    pytest.raises(ValueError, queue.put, "", priority=32).match("0 to 31")
    pytest.raises(ValueError, syncobj.Queue().put, "", priority=1).match("priorities=True")
    assert [queue.get() for _ in range(4)] == ["top", "first", "second", "low"]


def test_claimed_job_returns_after_an_exception_or_a_death():
    jobs = syncobj.Queue()
    jobs.put("job")
    jobs.put("next")
    with pytest.raises(KeyError), jobs.claim() as job:
        raise KeyError(job)
    dies_after(jobs.claim().__enter__)
    if syncobj.status().backend == "server":
        # It hears of a death a moment later, but before it answers a call.
        assert not jobs._handle.state().claimed
    claim = jobs.claim()
    with claim as job:
        assert (job, claim.deliveries) == ("job", 3)
    assert jobs.get() == "next"
    with pytest.raises(Empty), jobs.claim(timeout=0.01):
        pass


@pytest.mark.parametrize("message", [b"hello", b"", b"cno_such_module\nJob\n."])
def test_message_that_cannot_be_unpickled_moves_into_the_exception(name, message):
    raw, jobs = syncobj.Queue(name=name, raw=True), syncobj.Queue(name=name)
    for receive in jobs.get, jobs.get_nowait, jobs.claim().__enter__:
        raw.put(message)
        jobs.put("next")
        error = pytest.raises(syncobj.BadMessageError, receive).value
        assert "raw=True" in str(error) and error.__cause__
        assert error.message == pickle.loads(pickle.dumps(error)).message == message
        assert jobs.get_nowait() == "next" and not jobs._handle.state().claimed


def test_shutdown_waits_for_a_claim_that_may_return():
    jobs = syncobj.Queue()
    jobs.put("job")
    jobs.shutdown()
    with pytest.raises(KeyError), jobs.claim():
        other = Job(list, jobs)
        await_waiters(jobs)
        raise KeyError
    assert other.result() == ["job"]
    pytest.raises(syncobj.ShutDown, jobs.claim().__enter__)


def test_closed_queue_refuses():
    queue = syncobj.Queue()
    queue.close()
    for call in queue.get, queue.claim, lambda: queue.put(0):
        pytest.raises(ValueError, call).match("is closed")
