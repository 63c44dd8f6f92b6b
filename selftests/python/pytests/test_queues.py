# SPDX-License-Identifier: GPL-2.0
"""Queues and claims."""

import contextlib
import multiprocessing
import os
import pickle
import socket
import subprocess
from queue import Empty, Full

import pytest
import syncobj
from helpers import TOOL, Job, await_waiters, child, dies_after, succeeds
from syncobj._queue import DEFAULT_CAPACITY

MANY = DEFAULT_CAPACITY + 50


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


def test_connections_and_sockets_travel_as_in_multiprocessing():
    queue, (reader, writer), (left, right) = (syncobj.Queue(), multiprocessing.Pipe(False),
                                              socket.socketpair())

    def answer():
        with queue.get()[0] as connection, queue.get() as end:
            connection.send(end.recv(1))

    helper = child(lambda: (writer.close(), answer()))
    with reader, writer, left, right:
        queue.put([writer])
        queue.put(right)
        left.send(b"!")
        succeeds(helper)
        assert reader.recv() == b"!"
    multiprocessing.resource_sharer.stop()


def test_unbounded_queue_never_makes_put_wait():
    queue = syncobj.Queue()
    for number in range(MANY):
        queue.put_nowait(number)
    assert queue.maxsize == 0 and queue.qsize() == MANY and not queue.full()
    succeeds(child(lambda: os._exit(queue.qsize() != DEFAULT_CAPACITY)))
    queue.shutdown()
    pytest.raises(syncobj.ShutDown, queue.put, 0)
    assert [queue.get_nowait() for _ in range(MANY)] == list(range(MANY))
    pytest.raises(syncobj.ShutDown, queue.get)


@pytest.mark.parametrize("cancel", [False, True])
def test_process_sends_its_backlog_before_it_exits_unless_told_not_to(cancel):
    queue, done = syncobj.Queue(), syncobj.Event()

    def fill():
        for number in range(MANY):
            queue.put(number)
        if cancel:
            queue.cancel_join_thread()
        done.set()

    sender = child(fill)
    done.wait()
    if cancel:
        succeeds(sender)
    count = DEFAULT_CAPACITY if cancel else MANY
    assert [queue.get() for _ in range(count)] == list(range(count))
    succeeds(sender)
    assert queue.empty()


def test_backlog_behind_claims_does_not_make_get_nowait_wait():
    queue = syncobj.Queue()
    for number in range(MANY):
        queue.put(number)
    with contextlib.ExitStack() as claims:
        for _ in range(DEFAULT_CAPACITY):
            claims.enter_context(queue.claim())
        pytest.raises(Empty, queue.get_nowait)
    assert queue.get() == DEFAULT_CAPACITY


def test_backlog_that_another_process_cuts_off_is_reported():
    queue = syncobj.Queue()
    with pytest.warns(RuntimeWarning, match="50 messages"):
        for number in range(MANY):
            queue.put(number)
        succeeds(child(queue.shutdown))
        queue.join_thread()
    assert len(list(queue)) == DEFAULT_CAPACITY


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
