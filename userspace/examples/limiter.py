# SPDX-License-Identifier: MIT
"""A web application whose workers share a rate limit, a cache and some counters.

    gunicorn --workers 4 limiter:app
    curl localhost:8000/alice/12
    syncobj map get limiter.counts served

Kill any worker at any time: no other hangs, and the counters still add up.
"""

import math
from collections.abc import Callable
from typing import Any

import syncobj

LIMIT = 100
WINDOW_S = 3600

# The maps persist, so they outlast even the death of every worker. A cache may forget its
# entries, but a limit must not.
counts: syncobj.Map[int] = syncobj.Map(name="limiter.counts", size=4 << 20, persist=True)
cache: syncobj.Map[int] = syncobj.Map(name="limiter.cache", size=16 << 20, evict=True, persist=True)


def admit(user: str) -> bool:
    with counts.transaction():
        admitted = counts.incr(f"user:{user}", ttl=WINDOW_S) <= LIMIT
        counts.incr("served" if admitted else "refused")
    return admitted


def factorial(number: str) -> int:
    result: int | None = cache.get(number)
    if result is None:
        result = math.factorial(int(number))
        cache.set(number, result, ttl=600)
    return result


def app(environ: dict[str, Any], respond: Callable[[str, list[Any]], object]) -> list[bytes]:
    user, _, number = environ["PATH_INFO"][1:].partition("/")
    if not number.isdecimal() or len(number) > 3:
        status, body = "404 Not Found", "ask for /USER/NUMBER, up to 999"
    elif admit(user):
        status, body = "200 OK", str(factorial(number))
    else:
        status, body = "429 Too Many Requests", "try again later"
    respond(status, [("Content-Type", "text/plain"), ("Content-Length", str(len(body) + 1))])
    return [f"{body}\n".encode()]
