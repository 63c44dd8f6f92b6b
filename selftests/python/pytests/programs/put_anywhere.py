# SPDX-License-Identifier: GPL-2.0
"""Put long messages in the middle of another put, and while the interpreter exits."""

import atexit
import signal
import sys

import syncobj

queue = syncobj.Queue(name=sys.argv[1])
PADDING = bytes(100_000)


class Farewell:
    def __init__(self, word):
        self.put, self.message = queue.put, (word, PADDING)

    def __del__(self):
        self.put(self.message)


class Interrupted:
    def __reduce__(self):
        signal.raise_signal(signal.SIGUSR1)
        Farewell("finalizer")
        return tuple, (("plain", PADDING),)


signal.signal(signal.SIGUSR1, lambda *_: queue.put(("handler", PADDING)))
atexit.register(queue.put, ("atexit", PADDING))
queue.put(Interrupted())
last = Farewell("teardown")
