"""Reads the manual's fenced blocks, and runs them as a reader would."""

import contextlib
import io
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from helpers import ROOT


class Block(NamedTuple):
    language: str
    # The file that the reader is told to save it as.
    file: str
    text: str


def blocks(page):
    found = re.findall(r"(?ms)^```(\w*) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"))
    return [Block(*parts) for parts in found]


def run(block, cli, names, adapt):
    """Returns what the block's last command printed."""
    printed = ""
    if block.file:
        Path(block.file).write_text(block.text)
    elif block.language == "sql":
        printed = cli("query", block.text).stdout
    elif block.language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(block.text, names)
        printed = output.getvalue()
    elif block.language == "sh":
        for line in block.text.splitlines():
            command, _, file = adapt(line).partition(" > ")
            if words := shlex.split(command, comments=True):
                assert words[0] == "ipd-db"
                printed = cli(*words[1:]).stdout
                if file:
                    Path(file).write_text(printed)
    return printed


def assert_shows(block, printed):
    """A line of three dots stands for any lines."""
    lines = (
        "(?:.*\n)*" if line == "..." else re.escape(line) + "\n" for line in block.text.splitlines()
    )
    assert re.fullmatch("".join(lines), printed), printed


def follow(page, cli, adapt=lambda line: line):
    """Runs a page from top to bottom. Returns how many of its outputs were compared."""
    names, printed, compared = {}, "", 0
    for block in blocks(ROOT / page):
        if block.language == "text" and printed:
            assert_shows(block, printed)
            compared += 1
        printed = run(block, cli, names, adapt)
    return compared
