# SPDX-License-Identifier: GPL-2.0
"""Programs that need an interpreter to themselves, which takes seconds under emulation."""

import os
import subprocess
import sys

import pytest
import syncobj


def run(program, *args):
    path = os.path.join(os.path.dirname(__file__), "programs", program)
    result = subprocess.run([sys.executable, "-S", path, *args], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_open_objects_work_after_chroot(name, tmp_path):
    result = run("in_chroot.py", name, tmp_path)
    assert result.stdout == "done\n" and result.stderr.count("OwnerDiedWarning") == 1


def test_subinterpreters_have_their_own_classes_and_share_holds(name):
    result = run("subinterpreters.py", name)
    assert (result.stdout, result.stderr) == ("done\n", "")


def test_exit_of_the_interpreter_commits_nothing(name):
    locks = [getattr(syncobj, kind)(name=f"{name}.{number}", size=1, rollback=True)
             for number, kind in enumerate(["Lock", "RLock", "RWLock"] * 3)]
    result = run("exit_halfway.py", name)
    assert (result.stdout, result.stderr) == ("9 written\n", "")
    for lock in locks:
        with lock.transaction() as data:
            assert data[0] == 0
