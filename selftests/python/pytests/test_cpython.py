# SPDX-License-Identifier: GPL-2.0
"""CPython's own tests of locks, from Debian's libpython3.11-testsuite, on these classes.

lock_tests is written for threading, and _test_multiprocessing for multiprocessing. Where the
two modules differ, syncobj follows multiprocessing.
"""

import multiprocessing
import sys

import syncobj
from test import _test_multiprocessing as processes
from test import lock_tests as threads

REPR = "the repr is threading's own"
REINIT = "_at_fork_reinit() is private to threading, and would free another process's lock"
TIMEOUT = "multiprocessing accepts a negative timeout, a huge one, or one with block=False"
NOT_OURS = "it makes a multiprocessing.Queue, whatever class is being tested"

# Each test that cannot apply, and why.
LEFT_OUT = {
    "LockTests": {"test_repr": REPR, "test_locked_repr": REPR, "test_timeout": TIMEOUT,
                  "test_at_fork_reinit": REINIT},
    "RLockTests": {"test_repr": REPR, "test_locked_repr": REPR, "test_timeout": TIMEOUT,
                   "test_release_save_unacquired": "_release_save() is private to threading"},
    "EventTests": {"test_repr": REPR, "test_at_fork_reinit": REINIT},
    "SemaphoreTests": {"test_repr": REPR, "test_acquire_timeout": TIMEOUT,
                       "test_multirelease": "multiprocessing's release() takes no count"},
    "BoundedSemaphoreTests": {"test_repr": REPR, "test_acquire_timeout": TIMEOUT,
                              "test_multirelease": "multiprocessing's release() takes no count"},
    "ConditionTests": {"test_acquire": "it gives the Condition a threading.Lock"},
    "_TestQueue": {
        "test_timeout": NOT_OURS,
        "test_no_import_lock_contention": NOT_OURS,
        "test_closed_queue_put_get_exceptions": NOT_OURS,
        "test_queue_feeder_on_queue_feeder_error": NOT_OURS,
        "test_queue_feeder_donot_stop_onexc": "put() itself raises if it cannot pickle",
    },
}
if sys.version_info >= (3, 13):
    LEFT_OUT["RLockTests"]["test_recursion_count"] = "_recursion_count() is private to threading"
    LEFT_OUT["_TestLock"] = {"test_repr_lock": REPR, "test_repr_rlock": REPR}


def adapt(suite, *bases, **members):
    left_out = LEFT_OUT.get(suite.__name__, {})
    assert all(hasattr(suite, name) for name in left_out)
    return type(suite.__name__, (suite, *bases), members | dict.fromkeys(left_out))


def at_least(self, actual, expected):
    """CPython also sets an upper limit, which a busy machine would break."""
    self.assertGreaterEqual(actual, expected * 0.6)


def for_threads(suite, **classes):
    return adapt(suite, assertTimeout=at_least, **classes)


def nobody_waits(self, condition):
    """CPython looks at the semaphores inside its own Condition."""
    self.assertEqual(condition._handle.state()[:3], (0, 0, 0))


def for_processes(suite):
    classes = "Lock RLock Semaphore BoundedSemaphore Condition Event Queue JoinableQueue".split()
    return adapt(suite, processes.ProcessesMixin, processes.unittest.TestCase,
                 Process=multiprocessing.get_context("fork").Process, check_invariant=nobody_waits,
                 **{name: getattr(syncobj, name) for name in classes})


TestThreadsLock = for_threads(threads.LockTests, locktype=syncobj.Lock)
TestThreadsRLock = for_threads(threads.RLockTests, locktype=syncobj.RLock)
TestThreadsEvent = for_threads(threads.EventTests, eventtype=syncobj.Event)
TestThreadsSemaphore = for_threads(threads.SemaphoreTests, semtype=syncobj.Semaphore)
TestThreadsBounded = for_threads(threads.BoundedSemaphoreTests, semtype=syncobj.BoundedSemaphore)
TestThreadsCondition = for_threads(threads.ConditionTests, condtype=syncobj.Condition)

TestProcessesLock = for_processes(processes._TestLock)
TestProcessesSemaphore = for_processes(processes._TestSemaphore)
TestProcessesCondition = for_processes(processes._TestCondition)
TestProcessesEvent = for_processes(processes._TestEvent)
TestProcessesQueue = for_processes(processes._TestQueue)
