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


def explain(error: OSError) -> str:
    """Why an open has failed, where the backend is the reason."""
    if error.errno == errno.ENOTRECOVERABLE:
        return ("the syncobj server was killed; every process must drop its references to the old "
                "object, this one too")
    if error.errno not in (errno.ENODEV, errno.EACCES, errno.EOPNOTSUPP):
        return str(error.strerror)
    found = status()
    if found.backend == "server" and error.errno == errno.EOPNOTSUPP:
        return "a mode that lets others in needs the syncobj module; the server is for one user"
    if found.backend == "server" and error.errno == errno.ENODEV:
        return f"{found.why}, and no syncobjd is running or could be started"
    return str(error.strerror) if found.available else found.why
