# SPDX-License-Identifier: MIT
"""Room for thousands of descriptors, and passing as many to a process as it starts."""

import errno
import fcntl
import os
import resource
import socket
from multiprocessing.reduction import DupFd
from typing import Any

# The numbers from the first up to the second are left to the program, whose select() needs them.
CROWDED, FD_SETSIZE = 768, 1024
# The fork server takes fewer than 256 descriptors for a child. The rest go in a few sockets.
PASSED_DIRECTLY = 64
IN_EACH_SOCKET = 200


def _double_limit() -> bool:
    """Raise the soft limit on descriptors. Return False if it is at the hard one already."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(2 * max(soft, FD_SETSIZE), hard), hard))
    return soft < hard


def copy_above_crowd(fd: int) -> int | None:
    """If the program is running out of low numbers, return a copy of fd with a high one."""
    while CROWDED <= fd < FD_SETSIZE:
        try:
            return fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, FD_SETSIZE)
        except OSError as error:
            if error.errno not in (errno.EMFILE, errno.EINVAL) or not _double_limit():
                break
    return None


class _Unloader:
    def __init__(self, passed: Any) -> None:
        self._socket = socket.socket(fileno=passed.detach())
        self._socket.set_inheritable(False)

    def detach(self) -> int:
        """Objects are unpickled in the order in which they were pickled."""
        _, fds, _, _ = socket.recv_fds(self._socket, 1, 1)
        if not fds:
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        return fds[0]

    def __del__(self) -> None:
        self._socket.close()


class _Carrier:
    """A socket that holds descriptors for a child. It lasts as long as the child's Process."""

    def __init__(self) -> None:
        self._ours, self._theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._ours.setblocking(False)
        self._count = 0

    def load(self, fd: int) -> bool:
        while self._count < IN_EACH_SOCKET:
            try:
                socket.send_fds(self._ours, [b"!"], [fd])
                self._count += 1
                return True
            except BlockingIOError:
                break
            except OSError as error:
                # Descriptors on their way count against the limit too, for all the user's children.
                if error.errno != errno.ETOOMANYREFS or not _double_limit():
                    raise
        self._ours.close()
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return _Unloader, (DupFd(self._theirs.fileno()),)

    def __del__(self) -> None:
        self._ours.close()
        self._theirs.close()


def pass_on(popen: Any, fd: int) -> Any:
    """As DupFd(), for the child that popen is starting."""
    if popen.method != "forkserver" or len(popen._fds) < PASSED_DIRECTLY:
        return DupFd(fd)
    carriers = vars(popen).setdefault("_syncobj_carriers", [])
    while not (carriers and carriers[-1].load(fd)):
        carriers.append(_Carrier())
    return carriers[-1]
