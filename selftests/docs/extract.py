#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""extract.py DIRECTORY PAGE...: write each example to DIRECTORY/NAME.c, .cpp, .py or .sh.

An example is a fenced block that names its language, or a literal block in a man
page's EXAMPLES. A comment on the line before it may say "example: NAME", or
"not run: REASON". Without either, it is named after its page and line.
The output that a console block shows goes to NAME.out.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

FENCED = re.compile(r"^( *)```(?P<language>\S*)\n(?P<text>.*?)^\1```$", re.M | re.S)
LITERAL = re.compile(r"^\.(Bd -literal[^\n]*|EX)\n(?P<text>.*?)^\.(Ed|EE)$", re.M | re.S)
EXAMPLES = re.compile(r"^\.S[Hh] EXAMPLES$.*?(?=^\.S[Hh] |\Z)", re.M | re.S)
MARK = re.compile(r' *(?:<!--|\.\\") (?:example: (?P<name>\w+)|not run: \w.*?)(?: -->)?')
ROFF = {r"\&": "", r"\-": "-", r"\(aq": "'", r"\(dq": '"', r"\e": "\\"}


def blocks(page: Path, source: str) -> Iterator[tuple[int, str, str]]:
    """The offset, language and text of each."""
    if page.suffix == ".md":
        for block in FENCED.finditer(source):
            if block["language"] not in ("", "text"):
                text = re.sub(f"(?m)^{block[1]}", "", block["text"])
                yield block.start(), block["language"], text
    elif section := EXAMPLES.search(source):
        for block in LITERAL.finditer(source, *section.span()):
            text = re.sub(r"\\(\(..|.)", lambda escape: ROFF[escape[0]], block["text"])
            yield block.start(), "c" if page.suffix in (".3", ".4") else "sh", text


def files(place: str, language: str, text: str) -> dict[str, str]:
    """The content for each suffix. In a console block, "..." is a command for the test to give."""
    if language in ("c", "cpp", "sh"):
        return {language: text}
    if language == "python":
        return {"py": text}
    if language != "console":
        sys.exit(f"{place}: cannot run {language}; teach this script, or mark it 'not run'")
    command = re.compile(r"^(?:\$ |(?=\.\.\.$))(.*\n)", re.M)
    return {"sh": "".join(command.findall(text)), "out": command.sub("", text)}


def extract(page: Path, directory: Path) -> None:
    source = page.read_text(encoding="utf-8")
    for offset, language, text in blocks(page, source):
        before = source[:offset].splitlines()
        place = f"{page}:{len(before) + 1}"
        mark = MARK.fullmatch(before[-1])
        if mark and not mark["name"]:
            continue
        name = mark["name"] if mark else re.sub(r"\W", "_", f"{page.name}:{len(before) + 1}")
        if any(directory.glob(f"{name}.*")):
            sys.exit(f"{place}: another example is called {name}")
        for suffix, content in files(place, language, text).items():
            (directory / f"{name}.{suffix}").write_text(content, encoding="utf-8")


if __name__ == "__main__":
    for argument in sys.argv[2:]:
        extract(Path(argument), Path(sys.argv[1]))
