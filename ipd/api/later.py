"""The one lazy boundary: modules that are slow to import, each loaded on first use.

Numba, SQLAlchemy, SciPy and Matplotlib take seconds in all, and most commands need none of them.
`later.pyi` lists the modules, for this file and for type checkers.
"""

import ast
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ipd.environment import blaming_settings

_MODULES = {
    alias.asname: f"{statement.module}.{alias.name}"
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}


def __getattr__(name: str) -> ModuleType:
    if name not in _MODULES:
        raise AttributeError(name)
    with blaming_settings():
        return import_module(_MODULES[name])
