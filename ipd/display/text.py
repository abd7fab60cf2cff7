"""Values as text for people, such that no spreadsheet or terminal takes them for a command."""

import re
import shlex
import unicodedata
from decimal import Decimal

from ipd.model.limits import CONTROL


def printable(text: str) -> str:
    """Control characters spelt out, so that a terminal does not obey them."""
    return CONTROL.sub(lambda found: found[0] if found[0] == "\n" else repr(found[0])[1:-1], text)


def cell_text(value: object) -> str:
    """A value in a table for people. CSV and JSON keep every digit."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e16 else f"{value:.6g}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "NULL" if value is None else printable(str(value)).replace("\n", "\\n")


def width_of(text: str) -> int:
    """In a terminal's columns: two for a Chinese character, and none for an accent or a joiner."""
    if text.isascii():
        return len(text)
    shown = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in shown)


def padded(text: str, width: int, right: bool = True) -> str:
    space = " " * (width - width_of(text))
    return space + text if right else text + space


def hide_passwords(text: str) -> str:
    """DuckDB quotes its whole connection string when it cannot connect, and Typer a stray word."""
    text = re.sub(r"(?i)(password|secret|scram_\w+_key)\s*=\s*('(\\.|[^'])*'|\S+)", r"\1=***", text)
    return re.sub(r"(:/+[^\s:/@]*):\S*@", r"\1@", text)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def arguments_for(name: str, label: str) -> str:
    """The words that pick an experiment and its store on a command line."""
    words = ["--db", label, "--", name] if name.startswith("-") else [name, "--db", label]
    return shlex.join(words)
