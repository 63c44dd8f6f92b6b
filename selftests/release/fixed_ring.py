# SPDX-License-Identifier: GPL-2.0
"""Today's package on a module without growable queues or long messages."""

import asyncio
import errno
import warnings
from queue import Full

import pytest
import syncobj
from syncobj import aio

warnings.simplefilter("error")

queue: syncobj.Queue[object] = syncobj.Queue()
for number in range(256):
    queue.put(number)
with pytest.warns(RuntimeWarning, match="load the new one"), pytest.raises(Full):
    queue.put(256, timeout=0.01)
with pytest.warns(RuntimeWarning, match="load the new one"), pytest.raises(Full):
    asyncio.run(aio.Queue[object].wrap(queue).put(256, timeout=0.01))
assert [queue.get_nowait() for _ in range(queue.qsize())] == list(range(256))
pytest.raises(ValueError, queue.put, bytes(16384))

bounded: syncobj.Queue[object] = syncobj.Queue(1)
bounded.put(bytes(16000))
pytest.raises(Full, bounded.put, 0, timeout=0.01)
syncobj.Queue[bytes](msg_size=1 << 17).put(bytes(100000))

assert pytest.raises(OSError, syncobj.Queue, growable=True).value.errno == errno.EOPNOTSUPP
assert pytest.raises(OSError, syncobj.ProcessPoolExecutor, 1).value.errno == errno.EOPNOTSUPP
