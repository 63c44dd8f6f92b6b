#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""layout.py INCLUDE-DIRECTORY COMPILER...: print what programs compile into themselves.

That is every structure, member and constant of the public headers. They are found by
reading the headers, so nothing new can be missed, and evaluated by the compiler without
running anything, so any target will do.
"""
import re
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator

HEADERS = "#include <syncobj.h>\n#include <syncobj_spin.h>\n"
# Include guards, and tuning on which no two programs have to agree.
NOT_INTERFACE = {"SYNCOBJ_H", "SYNCOBJ_SPIN_H", "SYNCOBJ_CAS_MAX_PAUSE", "SYNCOBJ_TICKET_SPINS"}

# A line to print, and the C expressions that fill it in.
Fact = tuple[str, list[str]]


def run(command: list[str], source: str = "") -> str:
    return subprocess.run(command, input=source, stdout=subprocess.PIPE, text=True,
                          check=True).stdout


def constants(macros: str) -> Iterator[Fact]:
    for name, value in sorted(re.findall(r"^#define (SYNCOBJ_\w+) (.*)", macros, re.M)):
        if value.startswith('"'):
            yield f"{name} {value}", []
        elif name not in NOT_INTERFACE:
            yield name + " {:#x}", [name]


def structures(source: str) -> Iterator[Fact]:
    source = re.sub(r"__attribute__\(\(aligned\(\d+\)\)\)", "", source)
    if other := re.search(r"\b(enum|union) syncobj_\w+", source):
        sys.exit(f"layout.py: cannot record {other[0]}")
    for name, body in sorted(re.findall(r"struct (syncobj_\w+)\s*\{(.*?)\}", source, re.S)):
        whole = f"struct {name}"
        yield name + " size {} align {}", [f"sizeof({whole})", f"_Alignof({whole})"]
        for declaration in body.split(";")[:-1]:
            member = re.fullmatch(r"([\w\s*]+?)(\w+)\s*(\[.*\])?", declaration.strip())
            if not member:
                sys.exit(f"layout.py: cannot record '{declaration.strip()}' in {whole}")
            yield (f"{name}.{member[2]} ({' '.join(member[1].split())}) offset {{}} size {{}}",
                   [f"offsetof({whole}, {member[2]})", f"sizeof((({whole} *)0)->{member[2]})"])


def evaluate(compiler: list[str], expressions: list[str]) -> Iterator[int]:
    source = f"{HEADERS}const unsigned long long values[] = {{ {', '.join(expressions)} }};\n"
    with tempfile.TemporaryDirectory() as directory:
        run([*compiler, "-c", "-o", f"{directory}/o"], source)
        run(["objcopy", "-I", "elf32-little" if "-m32" in compiler else "elf64-little",
             "-O", "binary", "-j", ".rodata", f"{directory}/o", f"{directory}/values"])
        with open(f"{directory}/values", "rb") as values:
            return iter(struct.unpack(f"<{len(expressions)}q", values.read()))


def main(include: str, *command: str) -> None:
    compiler = [*command, f"-I{include}", "-x", "c", "-"]
    facts = [*constants(run([*compiler, "-E", "-dM"], HEADERS)),
             *structures(run([*compiler, "-E", "-P"], HEADERS))]
    values = evaluate(compiler, [expression for _, needs in facts for expression in needs])
    for line, needs in facts:
        print(line.format(*(next(values) for _ in needs)))


if __name__ == "__main__":
    main(*sys.argv[1:])
