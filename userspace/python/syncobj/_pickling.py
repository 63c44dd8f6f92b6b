# SPDX-License-Identifier: MIT
"""Pickling as multiprocessing does it, but with large buffers kept out of the pickle.

A message is a plain pickle, unless it has such buffers. Then it is FRAMED, their number, the
lengths of the pickle and of each buffer, and then those, each at a multiple of ALIGNMENT.
"""

import copyreg
import pickle
import struct
import sys
from multiprocessing.reduction import ForkingPickler
from typing import Any, cast

from ._core import LARGE, Parcel

# No pickle begins so. The last byte is the version of the framing.
FRAMED = b"\xffso\x01"
ALIGNMENT = 64
_START = struct.Struct("<4sI")

# These are the very tables that a new ForkingPickler would copy.
_general: dict[type, Any] = getattr(copyreg, "dispatch_table")
_registered: dict[type, Any] = getattr(ForkingPickler, "_extra_reducers")


class _Parts(list[Any]):
    """A file for a pickler, which writes a large string of bytes on its own, without a copy."""

    __slots__ = ()
    write = list.append


def _reduce_array(array: Any) -> Any:
    """Protocol 5 would keep an array read-only or foreign-endian, and multiprocessing does not."""
    shares = array.nbytes >= LARGE and array.flags.writeable and array.dtype.isnative
    return array.__reduce_ex__(5 if shares else 4)


def _frame(stream: list[Any], buffers: list[memoryview]) -> list[Any]:
    lengths = [length_of(stream), *(buffer.nbytes for buffer in buffers)]
    parts = [_START.pack(FRAMED, len(buffers)) + struct.pack(f"<{len(lengths)}Q", *lengths)]
    end = len(parts[0])
    for length, pieces in zip(lengths, [stream, *([buffer] for buffer in buffers)]):
        if gap := -end % ALIGNMENT:
            parts.append(bytes(gap))
        parts += pieces
        end += gap + length
    return parts


def length_of(message: bytes | list[Any]) -> int:
    if isinstance(message, bytes):
        return len(message)
    return sum(memoryview(part).nbytes for part in message)


def dumps(obj: object, may_frame: bool) -> bytes | list[Any]:
    """The message, or its parts. Those refer to the buffers of obj, and are not copies."""
    stream, reducers = _Parts(), {**_general, **_registered}
    buffers: list[memoryview] = []
    if may_frame:
        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if (raw := buffer.raw()).nbytes < LARGE:
                return True
            buffers.append(raw)
            return False

        pickler = pickle.Pickler(stream, 5, buffer_callback=is_small)
        if array := getattr(sys.modules.get("numpy"), "ndarray", None):
            reducers.setdefault(array, _reduce_array)
    else:
        pickler = pickle.Pickler(stream)
    pickler.dispatch_table = reducers
    pickler.dump(obj)
    if len(stream) == 1 and not buffers:
        return cast(bytes, stream[0])
    # A view keeps a bytearray at the length that the pickle has given for it.
    pinned = [memoryview(part) for part in stream]
    return _frame(pinned, buffers) if buffers else pinned


def loads(message: Parcel | memoryview) -> Any:
    """Buffers that were framed stay where they are, and keep the whole message alive."""
    whole = memoryview(message)  # type: ignore[arg-type]
    mark, count = _START.unpack_from(whole)
    if mark != FRAMED:
        return pickle.loads(whole)
    end, pieces = _START.size + 8 * (count + 1), []
    for length in struct.unpack_from(f"<{count + 1}Q", whole, _START.size):
        end += -end % ALIGNMENT + length
        pieces.append(whole[end - length:end])
    if end != len(whole):
        raise pickle.UnpicklingError("the lengths of its parts do not add up")
    return pickle.loads(pieces[0], buffers=pieces[1:])
