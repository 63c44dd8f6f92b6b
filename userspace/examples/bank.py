#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Workers move money between two accounts, and one of them is killed halfway through a transfer.

The transaction takes back the half that was done, and the claim gives the job to another worker.
"""

import os
import signal
from multiprocessing import Process

from syncobj import Lock, Queue, ShutDown

FATAL_AMOUNT = 7


def work(ledger: Lock, transfers: Queue[int]) -> None:
    try:
        while True:
            claim = transfers.claim()
            with claim as amount, ledger.transaction() as data:
                accounts = data.cast("q")
                accounts[0] -= amount
                if amount == FATAL_AMOUNT and claim.deliveries == 1:
                    os.kill(os.getpid(), signal.SIGKILL)
                accounts[1] += amount
    except ShutDown:
        pass


def main() -> None:
    ledger = Lock(size=16, rollback=True)
    transfers: Queue[int] = Queue()
    with ledger.transaction() as data:
        data.cast("q")[0] = 1000

    workers = [Process(target=work, args=(ledger, transfers)) for _ in range(3)]
    for worker in workers:
        worker.start()
    for amount in range(1, 21):
        transfers.put(amount)
    transfers.shutdown()
    for worker in workers:
        worker.join()

    killed = sum(worker.exitcode == -signal.SIGKILL for worker in workers)
    with ledger:
        print(f"workers killed: {killed}; the accounts hold {ledger.data.cast('q').tolist()}")


if __name__ == "__main__":
    main()
