# SPDX-License-Identifier: GPL-2.0
"""What arrives is what multiprocessing would deliver, and large buffers are copied once."""

import asyncio
import copyreg
import multiprocessing
import pickle
import socket
import subprocess
import sys
import tracemalloc
from multiprocessing.reduction import ForkingPickler

import numpy
import pytest
import syncobj
from helpers import child, succeeds
from syncobj import aio
from syncobj._pickling import FRAMED

MIB = 1 << 20


class Plain:
    pass


class Special:
    pass


def through(queue, obj):
    queue.put(obj)
    return queue.get_nowait()


@pytest.mark.parametrize("options", [{}, {"maxsize": 1, "msg_size": 1000}])
def test_reducers_count_even_if_they_are_registered_late(options, monkeypatch):
    queue = syncobj.Queue(**options)
    assert [type(each) for each in through(queue, [Plain(), Special()])] == [Plain, Special]
    for kind in Plain, Special:
        monkeypatch.setitem(copyreg.dispatch_table, kind, lambda _: (str, ("copied",)))
    monkeypatch.setitem(ForkingPickler._extra_reducers, Special, None)
    ForkingPickler.register(Special, lambda _: (str, ("shared",)))
    assert through(queue, [Plain(), Special()]) == ["copied", "shared"]


def test_reducers_are_found_in_any_container(monkeypatch):
    class Number(int):
        pass

    monkeypatch.setitem(ForkingPickler._extra_reducers, Number, lambda _: (int, (7,)))
    for wrap in (lambda n: n, lambda n: (0, [n]), lambda n: {n: 0}, lambda n: {0: n}, lambda n: {n},
                 lambda n: [*range(500), n]):
        assert through(syncobj.Queue(), wrap(Number(1))) == wrap(7)
    cycle = []
    cycle.append(cycle)
    assert (got := through(syncobj.Queue(), cycle))[0] is got


def test_an_object_is_reduced_once_whatever_its_bytes_say():
    calls = []

    class Counted:
        def __reduce__(self):
            calls.append(self)
            return str, ("multiprocessing.connection",)

    assert through(syncobj.Queue(), Counted()) == "multiprocessing.connection"
    assert len(calls) == 1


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


def arrays():
    square = numpy.arange(300.0 * 300).reshape(300, 300)
    return [square, square.T, square[::2], square[:2], square.astype(">f8"), square[:0],
            numpy.frombuffer(square.tobytes()), numpy.frombuffer(bytes(8)),
            square.astype("M8[s]"), numpy.array([{}] * 10_000), numpy.ma.masked_less(square, 9)]


def traits(array):
    return type(array), array.dtype, array.strides, array.flags.writeable, array.flags.aligned


def test_arrays_arrive_as_they_do_in_multiprocessing():
    queue = syncobj.Queue()
    alone = [through(queue, array) for array in arrays()]
    for ours, together, array in zip(alone, through(queue, arrays()), arrays()):
        theirs = pickle.loads(ForkingPickler.dumps(array))
        assert traits(ours) == traits(together) == traits(theirs) and ours.flags.writeable
        assert numpy.array_equal(ours, theirs) and numpy.array_equal(together, theirs)


def test_large_array_is_not_copied_in_either_process():
    queue, array = syncobj.Queue(), numpy.ones(MIB)
    tracemalloc.start()
    got = through(queue, {"frame": array})["frame"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with open("/proc/self/maps") as maps:
        assert "syncobj-message" in maps.read()
    array[:] = 2
    assert peak < MIB and got.sum() == MIB


def test_changes_to_a_claimed_array_do_not_go_back_with_it():
    queue = syncobj.Queue()
    queue.put(numpy.zeros(MIB))
    with pytest.raises(KeyError), queue.claim() as array:
        array[:] = 1
        raise KeyError
    assert not queue.get().any()


@pytest.mark.parametrize("size", [65535, 65536, MIB])
def test_large_bytes_keep_their_type(size):
    for obj in bytes(size), bytearray(size), "x" * size, [bytes(size)] * 2, list(range(size // 8)):
        got = through(syncobj.Queue(), obj)
        assert (type(got), got) == (type(obj), obj)
    for obj in FRAMED + bytes(size), bytearray(size), memoryview(bytes(2 * size))[::2]:
        got = through(syncobj.Queue(raw=True), obj)
        assert type(got) is bytes and got == obj


async def test_bytearray_cannot_shrink_under_a_put_that_waits():
    queue, content = aio.Queue(1), bytearray(MIB)
    await queue.put(0)
    task = asyncio.create_task(queue.put(content))
    await asyncio.sleep(0)
    pytest.raises(BufferError, content.clear)
    assert [await queue.get(), await task, await queue.get()] == [0, None, content]


def test_damaged_frame_is_a_bad_message(name):
    raw = syncobj.Queue(name=name, raw=True, long_messages=True)
    queue = syncobj.Queue(name=name)
    queue.put(numpy.zeros(MIB // 8))
    whole = raw.get()
    for message in whole[:-1], FRAMED + b"\xff" * MIB:
        raw.put(message)
        assert pytest.raises(syncobj.BadMessageError, queue.get).value.message == message


def test_numpy_is_not_imported():
    program = "import sys, syncobj; syncobj.Queue().put([0]); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
