# SPDX-License-Identifier: GPL-2.0
"""The first interpreter to import the package is destroyed before the others import it."""

import sys

try:
    import _interpreters as interpreters
except ImportError:
    import _xxsubinterpreters as interpreters

START = f"""
import syncobj
lock = syncobj.Lock(name="{sys.argv[1]}")
ledger = syncobj.RLock(name="{sys.argv[1]}.ledger", size=1, rollback=True)

def refuses(call, error):
    try:
        call()
    except error:
        return True

assert refuses(syncobj.Lock().release, syncobj.NotHeldError)
queue = syncobj.Queue()
queue.shutdown()
assert refuses(queue.get, syncobj.ShutDown)
with (condition := syncobj.Condition()), syncobj.Permits(1).take():
    assert not condition.wait(0)
"""
HALFWAY = "block = ledger.transaction(); block.__enter__()[0] = 1"
IN_A_TASK = """
import asyncio
from syncobj import aio

async def stall():
    await aio.RLock.wrap(lock).acquire()
    await asyncio.Future()

loop = asyncio.new_event_loop()
loop.set_exception_handler(lambda *_: None)
loop.create_task(stall())
loop.run_until_complete(asyncio.sleep(0))
assert lock.locked()
"""


def start():
    """As mod_wsgi does, with one GIL for all."""
    if sys.version_info >= (3, 13):
        interpreter = interpreters.create("legacy")
    else:
        interpreter = interpreters.create(isolated=False)
    run(interpreter, START)
    return interpreter


def run(interpreter, code):
    assert not interpreters.run_string(interpreter, code)


first = start()
run(first, "lock.acquire()")
interpreters.destroy(first)

main = {}
exec(START, main)
second = start()
run(second, "lock.release()")
run(second, HALFWAY)
run(second, IN_A_TASK)
exec("assert refuses(ledger.transaction, RuntimeError) and ledger.data[0] == 1", main)
exec("assert refuses(ledger.release, syncobj.NotHeldError)", main)
interpreters.destroy(second)
exec("assert ledger.data[0] == 0 and not ledger.locked() and not lock.locked()", main)
exec(START, main)
print("done")
