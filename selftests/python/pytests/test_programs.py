# SPDX-License-Identifier: GPL-2.0
"""The examples and the benchmark."""

import json
import os
import runpy
import subprocess
import sys

import syncobj

PROGRAMS = os.path.join(os.path.dirname(syncobj.__file__), "../programs")


def test_example(capsys):
    runpy.run_path(f"{PROGRAMS}/bank.py", run_name="__main__")
    assert capsys.readouterr().out == "workers killed: 1; the accounts hold [790, 210]\n"


def test_example_of_a_pool():
    output = subprocess.check_output([sys.executable, f"{PROGRAMS}/pool.py"], text=True)
    assert output == "1 1\n2 4\n3 WorkerDiedError\n4 16\n5 TimeoutError\n6 36\n"


def test_every_row_of_the_benchmark_reaches_the_json(monkeypatch, tmp_path):
    results = tmp_path / "python.json"
    monkeypatch.setattr(sys, "argv", ["", "--pairs=1", "--duration=1", f"--json={results}"])
    program = runpy.run_path(f"{PROGRAMS}/python_rows.py")["main"].__globals__
    program.update(BURST=1000, TASKS=20, ARRAY_BYTES=1 << 19)
    program["main"]()
    rows = program["ROWS"]
    written = json.loads(results.read_text())["rows"]
    assert [row["name"] for row in written] == [row[0] for row in rows]
    assert all(side["figures"]["ns"]["median"] > 0 for row in written for side in row["sides"])


def test_our_side_of_the_maps_benchmark_runs(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(PROGRAMS)
    program = runpy.run_path(f"{PROGRAMS}/python_maps.py")
    with program["ours"](tmp_path) as store:
        runs = program["runs"](store, [str(key) for key in range(200)])
        assert runs["get"](0) > 0 and runs["set"](0) > 0
