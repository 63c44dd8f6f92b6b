# SPDX-License-Identifier: MIT
"""What holds the objects: the kernel module, or the user's server."""

import errno
import os
from typing import Literal, NamedTuple

from . import _core


class Backend(NamedTuple):
    """What 'syncobj status --json' gives."""

    backend: Literal["module", "server"]
    available: bool
    pid: int | None
    why: str


def status() -> Backend:
    """Say whether the module or a server is in use, and why. This starts nothing."""
    number, served, pid, why = _core.backend()
    if number not in (0, errno.ENODEV, errno.EACCES):
        raise OSError(number, os.strerror(number))
    return Backend("server" if served else "module", not number,
                   pid if served and not number else None, why)


def explain_absence() -> str:
    """For a call that has failed with ENODEV."""
    found = status()
    if found.backend == "server":
        return f"{found.why}, and no syncobjd is running or could be started"
    return found.why
