"""Keeps pickles loadable while classes move between modules.

A new pickle names a class as `ipd:Table`. Those of earlier releases name the module that held it.
"""

import copyreg
import sys
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, SupportsIndex

# The modules that released pickles name and that are gone, and where their classes are now.
_MOVED = {
    "ipd.table": "ipd",
    "ipd.model.spec": "ipd",
    "ipd.model.population": "ipd.experiment.population",
    "ipd.report": "ipd",
    "ipd.report.comparison": "ipd",
    "ipd.paper.comparison": "ipd",
    "ipd.paper.sides": __name__,
    "ipd.store.models": "ipd.store.schema.models",
    **{
        f"ipd.store.{kind}": f"ipd.store.backends.{kind}"
        for kind in ("duckdb_file", "postgres", "shards", "sqlite")
    },
}


class Side(tuple[Any, ...]):
    """A part of a `Comparison` of release 0.2, as a bare tuple."""

    def __new__(cls, *fields: object) -> "Side":
        return super().__new__(cls, fields)


Samples = Side


class _MovedModules:
    """An importer that is asked last, and so only for a module that does not exist."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> object:
            if name.startswith("_"):
                raise AttributeError(name)
            return resolve_name(f"{_MOVED[module.__name__]}:{name}")

        vars(module)["__getattr__"] = find


def find_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())


class Named:
    """Stands for something of the package. It is pickled as its name, and loaded as the thing."""

    def __init__(self, name: str) -> None:
        self.name = f"ipd:{name}"

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (self.name,)

    def __call__(self, *arguments: object) -> object:
        """`copy.copy` calls this without pickling it first."""
        found = (resolve_name(a.name) if isinstance(a, Named) else a for a in arguments)
        return resolve_name(self.name)(*found)


def by_public_name(self: object, _protocol: SupportsIndex) -> tuple[Any, ...]:
    """A public class's `__reduce_ex__`.

    To set `__module__` instead would hide the class from `inspect.getsource` and from `??`.
    """
    cls = type(self)
    build, arguments, *state = reduced = tuple(object.__reduce_ex__(self, 2))
    if getattr(sys.modules["ipd"], cls.__name__, None) is not cls:
        return reduced
    named: Any = Named(cls.__name__)
    if build is vars(copyreg)["__newobj__"]:
        return Named(f"{cls.__name__}.__new__"), (named, *arguments[1:]), *state
    return named if build is cls else build, arguments, *state
