"""Runs a user's file of rules, with the files beside it as they are now."""

import importlib
import inspect
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from weakref import WeakKeyDictionary

from ipd.errors import InputError, IpdWarning
from ipd.locks import is_database
from ipd.model.paths import user_path
from ipd.plugins.definitions import Definition
from ipd.plugins.libraries import LOADED, is_library, package_of
from ipd.plugins.registry import clashes, defining
from ipd.plugins.texts import is_in, remember

# What the file of a module that the user had imported held when a plug-in beside it first loaded.
_first_seen: WeakKeyDictionary[ModuleType, str | None] = WeakKeyDictionary()


def load_plugin(path: str | os.PathLike[str]) -> list[str]:
    """Run a Python file, and return the names of the rules that it defines.

    Loading it again takes up what has changed, also in the files beside it. A rule that replaces
    another file's gives a warning.
    """
    new, replaced = _load(path)
    for clash in clashes([*replaced, *new]):
        warnings.warn(f"{clash} The later one now plays.", IpdWarning, stacklevel=2)
    return list(dict.fromkeys(definition.name for definition in new))


def load_together(paths: Iterable[str | os.PathLike[str]]) -> None:
    """For files that are given at once, where neither of two rules is plainly the one meant."""
    definitions: list[Definition] = []
    for path in paths:
        new, _ = _load(path)
        for clash in clashes(new):
            warnings.warn(f"{clash} The later one now plays.", IpdWarning, stacklevel=2)
        definitions += {definition.name: definition for definition in new}.values()
    for clash in clashes(definitions):
        raise InputError(f"{clash} Rename one, or leave a file out.")


def _load(path: str | os.PathLike[str]) -> tuple[list[Definition], list[Definition]]:
    """The file's definitions, and those of other files that they replace."""
    file = user_path(path)
    try:
        if not file.is_file():
            raise InputError(f"There is no plug-in file {file}.")
        if is_database(file):
            raise InputError(f"{file} is a database. A plug-in is a Python file.")
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    # Kept out of sys.modules, so that a cluster's workers receive its functions by value.
    module = ModuleType(LOADED)
    module.__file__ = origin = str(file.resolve())
    try:
        with defining(origin) as (new, replaced), _importing_from(Path(origin).parent):
            exec(_Fresh(LOADED, origin).get_code(LOADED), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == origin
        ]
        where = f"{file}, line {lines[-1]}" if lines else file
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"Cannot load {where}: {kind}{error}") from error
    if not new:
        raise InputError(
            f'{file} defines no strategy or other rule. Put @ipd.strategy("NAME"), '
            '@ipd.play("NAME") or @ipd.refusal("NAME") on a function.'
        )
    return new, replaced


class _Fresh(SourceFileLoader):
    """Python's cache of bytecode misses an edit that keeps the size and the second."""

    def get_code(self, fullname: str | None) -> CodeType:
        content = Path(self.path).read_bytes()
        remember(self.path, content)
        return compile(content, self.path, "exec", dont_inherit=True)


class _Beside:
    """A finder that notes which packages an import takes from one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.packages: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if path is not None and package_of(name) not in self.packages:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or not self.holds(spec):
            return None
        self.packages.add(package_of(name))
        if spec.origin is None:
            # A bare folder yields to an installed package of its name, which a later finder knows.
            return None
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Fresh(name, spec.origin)
        return spec

    def imported(self, packages: set[str]) -> dict[str, ModuleType]:
        named = {n: m for n, m in list(sys.modules.items()) if package_of(n) in packages}
        specs = {name: getattr(module, "__spec__", None) for name, module in named.items()}
        return {
            n: named[n] for n, spec in specs.items() if spec and spec.name == n and self.holds(spec)
        }

    def holds(self, spec: ModuleSpec) -> bool:
        package = package_of(spec.name)
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
        own = self.folder / package
        inside = Path(place).resolve().is_relative_to(own) or place == f"{own}.py"
        return inside and not is_library(package)


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """A plug-in may import the files beside it. They stay its own: another may use their names.

    It shares those that the user has imported, unless one has been edited since.
    """
    finder = _Beside(folder)
    names = {entry.name.removesuffix(".py") for entry in os.scandir(folder)}
    shared = finder.imported(names)
    stale = [module for module in shared.values() if _is_stale(module)]
    hidden = shared if stale else {}
    for name in hidden:
        del sys.modules[name]
    importlib.invalidate_caches()
    sys.path.insert(0, str(folder))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.path.remove(str(folder))
        for name in finder.imported(finder.packages):
            sys.modules.pop(name).__name__ = f"{LOADED}.{name}"
        sys.modules.update(hidden)


def _is_stale(module: ModuleType) -> bool:
    if type(module.__loader__) is not SourceFileLoader or not module.__file__:
        return False
    text = remember(module.__file__)
    if _first_seen.setdefault(module, text) != text or text is None:
        return True
    values = (
        getattr(value, "py_func", value) for value in vars(module).values() if callable(value)
    )
    codes = (value.__code__ for value in values if inspect.isfunction(value))
    return any(code.co_filename == module.__file__ and not is_in(text, code) for code in codes)
