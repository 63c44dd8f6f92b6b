#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Print what compare has counted, and fail if a row has become dearer or no longer runs."""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path

LIMIT_PERCENT = 2
LINE = "{:<19} {:>13} {:>13} {:>8} {:>7}  {}"


@dataclass(frozen=True)
class Count:
    median: float
    spread_percent: float


def read_count(side: Path, row: str) -> Count | str:
    """The instructions for each operation, or why there is no such figure."""
    path = side / f"{row}.json"
    if not path.exists():
        return path.with_suffix(".log").read_text().strip().rpartition("\n")[2]
    ours = json.loads(path.read_text())["rows"][0]["sides"][0]
    if "left_out" in ours:
        return str(ours["left_out"])
    figure = ours["figures"]["ns"]
    return Count(figure["median"], 100 * (figure["max"] - figure["min"]) / figure["median"])


def print_change(row: str, old: Count, new: Count) -> bool:
    """Return whether the row is within the limit."""
    change = 100 * (new.median / old.median - 1)
    within = change <= LIMIT_PERCENT
    print(LINE.format(row, f"{old.median:,.1f}", f"{new.median:,.1f}", f"{change:+.2f}%",
                      f"{max(old.spread_percent, new.spread_percent):.2f}%",
                      "" if within else "DEARER").rstrip())
    return within


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=Path, help="the directory of old/ and new/")
    parser.add_argument("commit", help="what to call the old side")
    parser.add_argument("rows", nargs="+")
    args = parser.parse_args()

    print("Instructions for each operation:")
    print(LINE.format("row", args.commit, "working tree", "change", "spread", "").rstrip())
    compared = failed = 0
    for row in args.rows:
        old, new = (read_count(args.counts / side, row) for side in ("old", "new"))
        if isinstance(new, str):
            print(f"{row:<19} FAILED on the working tree: {new}")
            failed += 1
        elif isinstance(old, str):
            print(LINE.format(row, "-", f"{new.median:,.1f}", "", "", old))
        else:
            compared += 1
            failed += not print_change(row, old, new)
    print(f"Rows compared: {compared} of {len(args.rows)}. "
          f"Failed, or over {LIMIT_PERCENT}% dearer: {failed}.")
    sys.exit(1 if failed or not compared else 0)


if __name__ == "__main__":
    main()
