# SPDX-License-Identifier: MIT
"""Locks, semaphores, events and queues that processes share, and that outlast any of them.

The classes follow those of multiprocessing. syncobj.aio has the same classes for asyncio.
Each takes these keywords:

name     Any process can open the object by this name. Without a name, the object is
         private to the processes that it is passed to.
persist  Keep the object after its last user has gone, until unlink(name).
mode     Who may open it, as for a file.
"""

from ._backend import Backend, status
from ._blocking import (BoundedSemaphore, Claim, Condition, Event, Lock, Permits, Queue, RLock,
                        RWLock, Semaphore, wait_any)
from ._errors import (AbandonedError, BadMessageError, DeadlockError, DisconnectedError,
                      NotHeldError, OwnerDiedWarning, ShutDown)
from ._handle import unlink

__all__ = [
    "AbandonedError", "Backend", "BadMessageError", "BoundedSemaphore", "Claim", "Condition",
    "DeadlockError", "DisconnectedError", "Event", "Lock", "NotHeldError", "OwnerDiedWarning",
    "Permits", "Queue", "RLock", "RWLock", "Semaphore", "ShutDown", "status", "unlink", "wait_any",
]
