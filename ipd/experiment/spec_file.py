"""Experiment files: TOML in, commented TOML out."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ipd.errors import InputError, suggestion
from ipd.experiment.textfile import read_text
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
