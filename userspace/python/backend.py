# SPDX-License-Identifier: MIT
"""backend.py DIRECTORY: build the wheel there. This is also the PEP 517 backend that pip calls.

It needs only a C compiler, so pip downloads nothing. The extension has the C library compiled
into it, and the server is beside it, so the wheel needs nothing else.
"""

import base64
import hashlib
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).resolve().parent
TOP = HERE.parents[1]

METADATA = """\
Metadata-Version: 2.1
Name: syncobj
Version: {version}
Summary: Locks and queues that processes share, and that outlast the death of any of them
License: MIT AND GPL-2.0-only
Requires-Python: >=3.11
Classifier: Framework :: AsyncIO
Classifier: Operating System :: POSIX :: Linux
Classifier: Typing :: Typed
"""
WHEEL = "Wheel-Version: 1.0\nGenerator: syncobj\nRoot-Is-Purelib: false\nTag: {tag}\n"


def setting(variable: str, default: str = "") -> "list[str]":
    return shlex.split(os.environ.get(variable, default))


def compile_c(sources: "Iterable[Path]", *options: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "output")
        subprocess.run([
            *setting("CC", "cc"), "-std=gnu11", "-D_GNU_SOURCE", "-pthread", *options,
            "-Iinclude", "-Iinclude/uapi", "-iquote", "userspace/lib",
            *setting("CPPFLAGS"), *setting("CFLAGS", "-O2"), *setting("LDFLAGS"),
            "-o", output, *(source.relative_to(TOP) for source in sorted(sources)),
        ], cwd=TOP, check=True)
        return output.read_bytes()


def compile_extension(version: str) -> bytes:
    headers = Path(sysconfig.get_path("include"))
    if sys.hexversion < 0x030B0000 or not (headers / "Python.h").exists():
        sys.exit("syncobj needs Python 3.11 or later, and its headers (python3-dev)")
    return compile_c([*HERE.glob("core/*.c"), *(TOP / "userspace/lib").rglob("*.c")],
                     "-shared", "-fPIC", "-fno-plt", "-fexceptions", "-fvisibility=hidden",
                     "-fno-semantic-interposition", f"-I{headers}", f'-DVERSION="{version}"',
                     "-Wl,--version-script=userspace/python/core/exports.map")


def compile_server(version: str) -> bytes:
    """As userspace/server/build.mk does."""
    sources: "set[Path]" = set()
    for line in (TOP / "userspace/server/sources").read_text(encoding="utf-8").splitlines():
        if line.startswith("-"):
            sources.remove(TOP / line[1:])
        elif not line.startswith("#"):
            sources.update(TOP.glob(line))
    return compile_c(sources, f'-DVERSION="{version}"', "-Iuserspace/server/shim", "-Imodule",
                     "-include", "linux/kernel.h", "-fno-strict-aliasing", "-fwrapv",
                     "-fno-delete-null-pointer-checks",
                     "-Wl,--wrap=so_create")


def record(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    version = re.split("[()]", (TOP / "debian/changelog").read_text(encoding="utf-8"))[1]
    tag = "cp311-abi3-" + re.sub("[-.]", "_", sysconfig.get_platform())
    info = f"syncobj-{version}.dist-info"
    files = {f"syncobj/{path.name}": path.read_bytes()
             for path in sorted((HERE / "syncobj").iterdir())
             if path.suffix in (".py", ".pyi", ".typed")}
    files["syncobj/_core.abi3.so"] = compile_extension(version)
    files["syncobj/syncobjd"] = compile_server(version)
    files[f"{info}/LICENSE"] = (TOP / "LICENSES/MIT").read_bytes()
    files[f"{info}/LICENSE.syncobjd"] = (TOP / "LICENSES/GPL-2.0").read_bytes()
    files[f"{info}/METADATA"] = METADATA.format(version=version).encode()
    files[f"{info}/WHEEL"] = WHEEL.format(tag=tag).encode()
    records = "".join(record(name, content) for name, content in files.items())
    files[f"{info}/RECORD"] = f"{records}{info}/RECORD,,\n".encode()

    wheel = Path(wheel_directory, f"syncobj-{version}-{tag}.whl")
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name.endswith("/syncobjd") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return wheel.name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    sys.exit("syncobj has no source distribution but its repository; build a wheel")


if __name__ == "__main__":
    print(Path(sys.argv[1], build_wheel(sys.argv[1])))
