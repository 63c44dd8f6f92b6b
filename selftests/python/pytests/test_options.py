# SPDX-License-Identifier: GPL-2.0
"""create=False, group=, and a claim's attempts."""

import grp
import itertools
import os
import pickle
import sys
from queue import Empty

import pytest
import syncobj
import tasks
from helpers import dies_after
from syncobj import aio

CLASSES = ["Lock", "RLock", "RWLock", "Condition", "Semaphore", "Event", "Queue"]


@pytest.mark.parametrize("kind", [*CLASSES, "Permits"])
def test_create_false_only_opens(name, kind):
    make, args = getattr(syncobj, kind), [2] if kind in ("Permits", "Queue") else []
    pytest.raises(FileNotFoundError, make, *args, name=name, create=False)
    pytest.raises(ValueError, make, *args, create=False).match("needs a name")
    first = make(*args, name=name)
    second = make(*args if kind == "Permits" else [], name=name, create=False)
    assert first._handle.id == second._handle.id and not second.created


@pytest.mark.parametrize("kind", CLASSES)
def test_group_is_a_name_or_a_number(name, kind):
    make, own = getattr(syncobj, kind), grp.getgrgid(os.getegid())
    first = make(name=name, group=own.gr_name, mode=0o600)
    assert make(name=name, group=own.gr_gid, mode=0o600)._handle.id == first._handle.id
    pytest.raises(ValueError, make, name=name, group="no such group")


@pytest.mark.skipif(os.geteuid() or "SYNCOBJ_SERVER" in os.environ, reason="other users")
def test_group_lets_its_members_in(name):
    def as_member():
        os.setgroups([64901])
        os.setresgid(64902, 64902, 64902)
        os.setresuid(64902, 64902, 64902)
        pytest.raises(PermissionError, syncobj.Queue, name=name + ".2", group=64903)
        syncobj.Queue(name=name, create=False).put("hello")

    queue = syncobj.Queue(name=name, group=64901)
    pytest.raises(OSError, syncobj.Queue, name=name, group=0).match("with group=64901")
    dies_after(as_member)
    assert queue.get_nowait() == "hello"


def fail_once(jobs, error=KeyError, **limit):
    with pytest.raises(error), jobs.claim(False, **limit):
        raise error


@pytest.mark.parametrize("job", ["short", bytes(300_000)], ids=["short", "long"])
def test_job_that_keeps_failing_is_moved_or_dropped(job):
    jobs, rejects = syncobj.Queue(), syncobj.Queue()
    for failed in rejects, None:
        jobs.put(job)
        fail_once(jobs, attempts=2, failed=failed)
        assert jobs.qsize() == 1
        fail_once(jobs, attempts=2, failed=failed)
        assert jobs.empty()
    assert rejects.get_nowait() == job and rejects.empty()


def test_job_is_moved_as_it_was_before_its_block_changed_it():
    jobs, rejects = syncobj.Queue(), syncobj.Queue()
    jobs.put(pickle.PickleBuffer(bytearray(1 << 20)))
    with pytest.raises(KeyError), jobs.claim(attempts=1, failed=rejects) as job:
        memoryview(job)[0] = 1
        raise KeyError
    assert memoryview(rejects.get_nowait())[0] == 0


def test_interrupt_cannot_leak_a_claim_with_a_limit():
    for step in itertools.count():
        jobs, rejects = syncobj.Queue(4, msg_size=64), syncobj.Queue(4, msg_size=64)
        jobs.put("job")
        with pytest.raises((KeyError, KeyboardInterrupt)) as raised:
            try:
                tasks.at_step(step, lambda: tasks.fail(KeyboardInterrupt))
                with jobs.claim(attempts=1, failed=rejects):
                    raise KeyError
            finally:
                sys.settrace(None)
        assert not jobs._handle.state().claimed and jobs.qsize() + rejects.qsize()
        if raised.type is KeyError:
            break
    assert step > 100


def test_job_whose_last_attempt_was_cut_short_is_moved_but_never_dropped():
    jobs, rejects = syncobj.Queue(), syncobj.Queue()
    for job in "killer", "next":
        jobs.put(job)
    fail_once(jobs, KeyboardInterrupt, attempts=1)
    dies_after(jobs.claim(attempts=1).__enter__)
    assert jobs.qsize() == 2
    with jobs.claim(attempts=1, failed=rejects) as job:
        assert (job, rejects.get_nowait()) == ("next", "killer")
    pytest.raises(Empty, jobs.claim(False, attempts=1).__enter__)


def test_job_stays_if_it_cannot_be_moved():
    jobs, rejects = syncobj.Queue(), syncobj.Queue()
    jobs.put("job")
    rejects.shutdown()
    for _ in range(2):
        with pytest.raises(syncobj.ShutDown), jobs.claim(attempts=1, failed=rejects):
            raise KeyError
    assert jobs.get_nowait() == "job"
    for limit in ({"failed": rejects}, {"attempts": 0}, {"attempts": 1, "failed": jobs},
                  {"attempts": 1, "failed": syncobj.Queue(msg_size=10)}):
        pytest.raises(ValueError, jobs.claim, **limit)


async def test_task_can_limit_attempts():
    jobs, rejects = aio.Queue(), aio.Queue()
    for job in "killer", "failing", "good":
        await jobs.put(job)
    dies_after(syncobj.Queue.wrap(jobs).claim().__enter__)
    assert jobs.qsize() == 3
    with pytest.raises(KeyError):
        async with jobs.claim(attempts=1, failed=rejects) as job:
            raise KeyError(job)
    assert [await q.get() for q in (rejects, rejects, jobs)] == ["killer", "failing", "good"]
