# SPDX-License-Identifier: GPL-2.0
"""CPython's own tests of pools, barriers, values and executors, on this package's.

They spend their time asleep, so a short run has only those that do little of that, under fork.
"""

import concurrent.futures
import importlib
import multiprocessing

import pytest
import syncobj
from helpers import METHODS, is_short
from test import _test_multiprocessing as processes

PRIVATE = "it uses the private parts of the standard class"
SURVIVES = "the pool survives this, and the task fails with the error itself"
OWN_PROGRAM = "it runs a program that imports the standard class"

# Each test that cannot apply, and why.
LEFT_OUT = {
    "test_del_shutdown": PRIVATE, "test_shutdown_no_wait": PRIVATE,
    "test_shutdown_deadlock_pickle": PRIVATE, "test_pool_worker_lifetime": PRIVATE,
    "test_killed_child": "the pool survives a death, and does not refuse the next task",
    "test_exit_at_task_unpickle": SURVIVES, "test_error_at_task_unpickle": SURVIVES,
    "test_error_during_result_unpickle_in_result_handler": SURVIVES,
    "test_exit_during_result_unpickle_in_result_handler": SURVIVES,
    "test_interpreter_shutdown": OWN_PROGRAM, "test_submit_after_interpreter_shutdown": OWN_PROGRAM,
    "test_hang_gh83386": OWN_PROGRAM,
    "test_worker_finalization_via_atexit_handler_of_multiprocessing": OWN_PROGRAM,
    "test_cancel_futures": "it counts on tasks that no worker has begun escaping the cancellation",
    "test_max_workers_too_large": "it is for Windows",
}
# Under spawn and forkserver, these count the workers that are started for unpicklable tasks.
ONLY_WITH_FORK = ["test_processes_terminate", "test_saturation"]
# CPython itself skips these under fork.
NOT_WITH_FORK = ["test_idle_process_reuse_one", "test_idle_process_reuse_multiple",
                 "test_max_tasks_early_shutdown"]
SLEEPY = {"test_map_timeout", "test_async_timeout", "test_map_no_failfast", "test_timeout",
          "test_first_completed", "test_first_exception", "test_zero_timeout", "test_all_completed",
          "test_first_exception_some_already_complete", "test_first_exception_one_already_failed",
          "test_first_completed_some_already_completed", "test_hang_issue12364", "test_20369",
          "test_default_timeout"}


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    """Some of the tests name the standard classes."""
    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", syncobj.ProcessPoolExecutor)
    monkeypatch.setattr(multiprocessing, "Lock", syncobj.Lock)
    monkeypatch.setattr(multiprocessing, "Pool", syncobj.get_context("fork").Pool)


def publish(method, name, bases, members):
    """It keeps the name that it has in this module, so that a spawned child can find it."""
    left_out = [*LEFT_OUT, *(SLEEPY if is_short() else ()),
                *(NOT_WITH_FORK if method == "fork" else ONLY_WITH_FORK)]
    members |= dict.fromkeys(left_out) | {"__module__": __name__}
    globals()[name] = type(name, bases, members)


def executor_suites():
    """In Python 3.12 they became a package."""
    found = importlib.import_module("test.test_concurrent_futures")
    if not hasattr(found, "__path__"):
        return vars(found)
    parts = "as_completed deadlock init process_pool shutdown wait".split()
    return {name: suite for part in parts for name, suite in
            vars(importlib.import_module(f"{found.__name__}.test_{part}")).items()}


def publish_all(method):
    context = syncobj.get_context(method)
    classes = ("Process Pool Barrier Value Array RawValue RawArray Queue JoinableQueue Event Lock "
               "RLock Condition").split()
    for suite in ("Pool PoolWorkerErrors PoolWorkerLifetime Barrier Value Array".split()):
        publish(method, f"Test{method.title()}{suite}",
                (getattr(processes, f"_Test{suite}"), processes.ProcessesMixin,
                 processes.unittest.TestCase),
                {name: staticmethod(getattr(context, name)) for name in classes})
    for name, suite in executor_suites().items():
        if name.startswith("ProcessPool") and getattr(suite, "ctx", None) == method \
                and name.endswith("Test"):
            publish(method, f"Test{name}", (suite,),
                    {"executor_type": syncobj.ProcessPoolExecutor,
                     "get_context": lambda _: context})


for each in METHODS[:1] if is_short() else METHODS:
    publish_all(each)
