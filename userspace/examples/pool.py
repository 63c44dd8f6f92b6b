#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""One task always gets its worker killed, and one never ends. The others give their results."""

import signal

from syncobj import ProcessPoolExecutor, WorkerDiedError


def square(number: int) -> int:
    if number == 3:
        signal.raise_signal(signal.SIGKILL)  # as the OOM killer would
    if number == 5:
        signal.pause()
    return number * number


def main() -> None:
    with ProcessPoolExecutor(2, retries=1, task_timeout=2) as pool:
        futures = {number: pool.submit(square, number) for number in range(1, 7)}
        for number, future in futures.items():
            try:
                print(number, future.result())
            except (WorkerDiedError, TimeoutError) as error:
                print(number, type(error).__name__)


if __name__ == "__main__":
    main()
