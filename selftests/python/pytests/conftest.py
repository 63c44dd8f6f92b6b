# SPDX-License-Identifier: GPL-2.0
"""TAP, a time limit for each test, and the fixtures."""

import gc
import inspect
import itertools
import multiprocessing
import os
import signal

import pytest

LIMIT_S = 90
_numbers = itertools.count()


def why_skipped(report):
    if hasattr(report, "wasxfail"):
        return f"expected to fail: {report.wasxfail}"
    return report.longrepr[2].removeprefix("Skipped: ").partition("\n")[0]


class Tap:
    def __init__(self, fd):
        self.fd, self.count, self.outcomes, self.skipped_files = fd, 0, [], []
        os.set_inheritable(fd, False)

    def write(self, line):
        os.write(self.fd, f"{line}\n".encode())

    def pytest_collectreport(self, report):
        if report.skipped:
            self.skipped_files.append(report)

    def pytest_collection_finish(self, session):
        self.write(f"TAP version 13\n1..{len(session.items) + len(self.skipped_files)}")
        for report in self.skipped_files:
            self.outcomes.append(report)
            self.pytest_runtest_logfinish(report.nodeid)

    def pytest_runtest_logreport(self, report):
        self.outcomes.append(report)

    def pytest_runtest_logfinish(self, nodeid):
        self.count += 1
        failures = [report for report in self.outcomes if report.failed]
        skips = [report for report in self.outcomes if report.skipped]
        for report in failures:
            self.write("# " + report.longreprtext.replace("\n", "\n# "))
        result = f"{'not ok' if failures else 'ok'} {self.count} {nodeid.rpartition('/')[2]}"
        self.write(f"{result} # SKIP {why_skipped(skips[0])}" if skips else result)
        self.outcomes.clear()


def pytest_addoption(parser):
    parser.addoption("--tap-fd", type=int, help="write TAP to this descriptor")


def pytest_configure(config):
    if config.option.tap_fd:
        config.pluginmanager.register(Tap(config.option.tap_fd))


def pytest_collection_modifyitems(items):
    """Emulation is slow, and the server runs them all. So a guest's short run has a sample."""
    if "SYNCOBJ_VM" in os.environ and os.environ.get("SYNCOBJ_TEST_SCALE") == "short":
        items[:] = [item for number, item in enumerate(items)
                    if number % 6 == 0 or item.get_closest_marker("skipif")]


def pytest_collection_finish():
    # Under emulation, a collection that had to look at all of pytest would take a second.
    gc.freeze()


def pytest_pyfunc_call(pyfuncitem):
    """A test may be a coroutine."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    import asyncio

    names = inspect.signature(pyfuncitem.obj).parameters
    asyncio.run(pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names}))
    return True


@pytest.fixture(autouse=True)
def time_limit():
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"no result after {LIMIT_S} s"))
    signal.alarm(LIMIT_S)
    yield
    signal.alarm(0)
    for child in multiprocessing.active_children():
        child.kill()
        child.join()


@pytest.fixture
def name():
    return f"pytest.{os.getpid()}.{next(_numbers)}"
