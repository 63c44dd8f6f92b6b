# SPDX-License-Identifier: MIT
"""The extension has the C library compiled into it, so that a wheel needs only the module."""

import re
from pathlib import Path

from setuptools import Extension, setup  # type: ignore[import]

HERE = Path(__file__).resolve().parent
TOP = HERE.parents[1]


def files(pattern: str, *directories: Path) -> list[str]:
    return sorted(str(path) for directory in directories for path in directory.rglob(pattern))


def version() -> str:
    return re.split("[()]", (TOP / "debian/changelog").read_text(encoding="utf-8"))[1]


SOURCES = HERE / "core", TOP / "userspace/lib"

setup(
    version=version(),
    ext_modules=[Extension(
        "syncobj._core",
        sources=files("*.c", *SOURCES),
        depends=files("*.h", *SOURCES, TOP / "include"),
        include_dirs=[str(TOP / "include"), str(TOP / "include/uapi")],
        define_macros=[("_GNU_SOURCE", "1")],
        extra_compile_args=["-std=gnu11", "-fexceptions", "-fvisibility=hidden", "-fno-plt",
                            "-fno-semantic-interposition"],
        extra_link_args=[f"-Wl,--version-script={HERE / 'core/exports.map'}"],
        py_limited_api=True,
    )],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
