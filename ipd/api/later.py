"""The one lazy boundary: modules that are slow to import, each loaded on first use.

Numba, SQLAlchemy, SciPy and Matplotlib take seconds in all, and most commands need none of them.
`later.pyi` lists the modules, for this file and for type checkers.
"""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

_LISTED = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: home for home, name in re.findall(r"from (\S+) import (\w+)", _LISTED)}


def __getattr__(name: str) -> ModuleType:
    if name not in _HOMES:
        raise AttributeError(name)
    return import_module(f"{_HOMES[name]}.{name}")
