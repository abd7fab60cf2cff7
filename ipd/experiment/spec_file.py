"""Experiment files: TOML in, commented TOML out."""

import json
import re
import tomllib
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

from ipd.errors import InputError, suggestion
from ipd.experiment.textfile import read_text
from ipd.model import limits
from ipd.model.numbers import show, show_grid

_MEANINGS = {
    "name": "unique within a store",
    "seed": "the same seed gives the same logs",
    "environment": "heterogeneous, homogeneous or both",
    "strategies": "`ipd-db strategies` gives their rules",
    "mu": "memory as a share of the population",
    "rho": "the agents' probabilities of cooperating",
    "agents": "N",
    "tau": "how often a pair is drawn, on average",
    "realizations": "for each environment and mu",
    "payoffs": "needs S < P < R < T and S + T < 2R",
    "ties": "published or uniform",
    "population": "who plays",
    "plugin_hashes": "load these strategies with --plugin",
}
_KEYS = (*_MEANINGS, "preset", "workers")
# A file that someone sends you must not pick code to run, or a place to write to.
_FLAGS_ONLY = ("plugin", "plugins", "db", "shard", "shards", "scheduler", "dry_run", "format")

# Strings and comments. One that is never closed is taken as far as it goes, and only once.
_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|#[^\n]*+'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
_LONGEST_WORD, _DEEPEST = 200, 10
# Enough for the largest population. Past these, tomllib takes gigabytes or minutes.
_MOST = {"values": 1_500_000, "lists and tables": 150_000, "dots in keys": 10_000}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, with its outer keys in lower case and with underscores."""
    text = read_text(path, limits.SPEC_FILE_BYTES)
    _check_shape(path, text)
    try:
        table = tomllib.loads(_with_plain_spaces(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_complaint(path, text, error)) from None
    settings: dict[str, Any] = {}
    for written, value in table.items():
        key = re.sub(r"[\s-]+", "_", written.strip().lstrip("-").lower())
        if key in settings:
            raise InputError(f"{path} sets {key[:60]} twice. Keep one.")
        settings[key] = value
    return settings


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a page has no-break spaces. In a string they are what the user wrote."""
    if text.isascii():
        return text
    pieces = re.compile(rf"({_TEXT.pattern})|[\xa0\u202f\u3000]+", re.DOTALL)
    return pieces.sub(lambda found: found[1] or " ", text)


def _check_shape(path: Path, text: str) -> None:
    def too_much(what: str) -> InputError:
        return InputError(f"{path} has {what}, which is past the limit for an experiment file.")

    if text.count("\n") > limits.TABLE_LINES:
        raise too_much(f"over {limits.TABLE_LINES:,} lines")
    bare, texts = _TEXT.subn("s", text, count=_MOST["values"] + 1)
    bare = bare.replace(" ", "").replace("\t", "").replace("\xa0", "")
    found = {
        "values": max(texts, bare.count(",") + bare.count("=")),
        "lists and tables": bare.count("[") + bare.count("{"),
    }
    for what, number in found.items():
        if number > _MOST[what]:
            raise too_much(f"over {_MOST[what]:,} {what}")
    if re.search(rf"(?<![^=,\[\]{{}}\n])[^=,\[\]{{}}\n]{{{_LONGEST_WORD + 1}}}", bare):
        raise too_much(f"a key or number of over {_LONGEST_WORD} characters")
    keys = re.finditer(r"(?m)^\[+[^,\n\[]*+$|(?<![^,{\n])[^=,{\n.]*+\.[^=,{\n]*+=", bare)
    if sum(key[0].count(".") for key in keys) > _MOST["dots in keys"]:
        raise too_much(f"over {_MOST['dots in keys']:,} dots in keys")
    steps = (1 if mark[0] in "[{" else -1 for mark in re.finditer(r"[\[\]{}]", bare))
    if max(accumulate(steps), default=0) > _DEEPEST:
        raise too_much(f"lists or tables nested over {_DEEPEST} deep")


def _complaint(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line = text.split("\n", number)[number - 1].strip()
    if re.match("Cannot (overwrite|declare|redefine|mutate)|Duplicate", str(error)):
        advice = "It sets a key twice. Keep one."
    elif "\\" in line:
        advice = "Put a path with backslashes in single quotes, or write it with /."
    elif re.search(r"\b(True|False|TRUE|FALSE)\b", line):
        advice = "Write true and false in lower case."
    elif not place:
        advice = "A quote or bracket is still open, or a value is missing."
    else:
        advice = (
            "Write key = value, with numbers as in 0.5, lists in brackets, and text in straight "
            'quotes, as in mu = "0:1:0.1".'
        )
    return f"{path} is not valid TOML at line {number}: {line[:60]!r}. {advice}"


def read_settings(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".py"):
        flag = "--population" if path.suffix.lower() == ".csv" else "--plugin"
        raise InputError(f"{path} is no TOML experiment file. Give it as {flag} {path}.")
    if re.fullmatch(r"[\d.,]+", str(path)) and not path.exists():
        raise InputError(f"{path} was taken for an experiment file. Write lists without spaces.")
    try:
        table = tomllib.loads(read_text(path).replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs straight quotes, as in mu = "0:1:0.1".'
        ) from None
    settings: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if key in _FLAGS_ONLY:
            raise InputError(
                f"{path}: {written} cannot be set in a file, which describes an experiment and "
                f"never runs code or picks a store. Pass --{key.replace('_', '-')} to the command."
            )
        if key not in _KEYS:
            raise InputError(
                f"{path}: unknown key {written!r}.{suggestion(key, _KEYS)} "
                f"The keys are {', '.join(_KEYS)}."
            )
        if key in settings:
            raise InputError(f"{path} sets {key} twice. Keep one.")
        settings[key] = value
    if isinstance(settings.get("population"), str):
        settings["population"] = path.parent / settings["population"]
    return settings


def to_toml(settings: Mapping[str, Any]) -> str:
    lines = ["# An ipd-db experiment. Run it with: ipd-db simulate FILE.toml"]
    for key, value in settings.items():
        if key == "population":
            lines += [f"{key} = [  # {_MEANINGS[key]}", *(f"  {_value(r)}," for r in value), "]"]
        else:
            text = _value(show_grid(value) if key in ("mu", "rho") else value)
            lines.append(f"{f'{key} = {text}':<40}  # {_MEANINGS[key]}")
    return "\n".join(lines) + "\n"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    # JSON's strings, integers and arrays are TOML's too.
    return show(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)
