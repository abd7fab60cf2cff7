"""A spec as text: the keys of an experiment file, a commented file, and values in a line."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ipd.display.text import counted
from ipd.errors import InputError, option, suggestion
from ipd.experiment.settings import SETTINGS
from ipd.experiment.spec_file import read_toml
from ipd.model.networks import read_shape
from ipd.model.numbers import show, show_grid

_KEYS = (*SETTINGS, "preset", "workers")
# A file that someone sends you must not pick code to run, or a place to write to.
_FLAGS_ONLY = ("plugin", "plugins", "db", "shard", "shards", "scheduler", "dry_run", "format")
_OTHER_FILES = {".csv": "population", ".xlsx": "population", ".py": "plugin"}


class FromFile(NamedTuple):
    """A setting's value, with the file to name if it is wrong."""

    value: Any
    file: Path


def read_settings(source: str | os.PathLike[str]) -> dict[str, FromFile]:
    path = Path(source)
    if kind := _OTHER_FILES.get(path.suffix.lower()):
        raise InputError(f"{path} is no TOML experiment file. Give it as {option(kind)} {path}.")
    if re.fullmatch(r"[\d.,]+", str(path)) and not path.exists():
        raise InputError(f"{path} was taken for an experiment file. Write lists without spaces.")
    settings = {}
    for key, value in read_toml(path).items():
        if key in _FLAGS_ONLY:
            raise InputError(
                f"{path}: {key} cannot be set in a file, which describes an experiment and "
                f"never runs code or picks a store. Give {option(key)} when you run it."
            )
        if key not in _KEYS:
            raise InputError(
                f"{path}: unknown key {key[:60]!r}.{suggestion(key[:60], _KEYS)} "
                f"The keys are {', '.join(_KEYS)}."
            )
        if isinstance(value, str) and _is_a_file(key, value, path):
            value = path.parent / os.path.expanduser(value)  # noqa: PTH111 (it never raises)
        settings[key] = FromFile(value, path)
    return settings


def _is_a_file(key: str, value: str, path: Path) -> bool:
    return key == "population" or (key == "network" and not read_shape(f"{key} in {path}", value))


def text_of(key: str, value: Any) -> str:
    """A setting's value as its flag takes it. A population is only described."""
    if key == "population":
        return f"{counted(sum(g.count for g in value), 'agent')} in {counted(len(value), 'row')}"
    if isinstance(value, Mapping):
        return ",".join(value)
    if type(value) is tuple:
        return ",".join(value) if isinstance(value[0], str) else show_grid(value)
    return show(value) if isinstance(value, float) else str(value)


def to_toml(settings: Mapping[str, Any]) -> str:
    command = "evolve" if "generations" in settings else "simulate"
    lines = [f"# An ipd-db experiment. Run it with: ipd-db {command} FILE.toml"]
    for key, value in settings.items():
        meaning = SETTINGS[key].help
        if key == "population":
            lines += [f"{key} = [  # {meaning}", *(f"  {_value(row)}," for row in value), "]"]
        else:
            is_grid = SETTINGS[key].metavar == "GRID" and isinstance(value, tuple)
            text = _value(show_grid(value) if is_grid else value)
            lines.append(f"{f'{key} = {text}':<32}  # {meaning}")
    return "\n".join(lines) + "\n"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    # JSON's strings, integers, booleans and arrays are TOML's too.
    return show(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)
