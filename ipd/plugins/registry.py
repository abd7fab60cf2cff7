"""Users' own forgetting strategies: naming them, loading them and recording what they were."""

import hashlib
import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ipd.display.descriptors import is_database
from ipd.errors import InputError, StrategyError, unknown, worded
from ipd.model.opponent import Score
from ipd.model.paths import user_path
from ipd.model.strategies import BUILT_IN, strategy_name
from ipd.plugins.provenance import source_of

ENTRY_POINT_GROUP = "ipd_db.strategies"


@dataclass(frozen=True)
class Plugin:
    name: str
    score: Score
    source: str

    @property
    def hash(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()


_registered: dict[str, Score] = {}


def strategy(name: str) -> Callable[[Score], Score]:
    """Name a function as a forgetting strategy. The opponent with the lowest score is forgotten.

    Ties are drawn uniformly. Naming a strategy again replaces it, as a notebook cell does.
    """
    if callable(name):
        raise InputError('The decorator needs a name, as in @ipd.strategy("MINE").')
    key = strategy_name(name)
    if key in BUILT_IN:
        raise InputError(f"{key} is a built-in strategy. Give yours another name.")

    def register(score: Score) -> Score:
        function: Any = getattr(score, "py_func", score)
        if not inspect.isfunction(function) or not _takes_one(function):
            raise InputError(f"Strategy {key} must be a function of one argument, an ipd.Opponent.")
        vars(score)["strategy_name"] = key
        _registered[key] = function
        return score

    return register


def _takes_one(function: Score) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    return True


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """A plug-in may import the files beside it. They stay its own: another may use their names."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        new = sys.modules.keys() - before
        beside = {
            name
            for name in new
            if (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file()
        }
        for name in new:
            if name.partition(".")[0] in beside:
                del sys.modules[name]


def load_plugin(path: str | os.PathLike[str]) -> list[str]:
    """Run a Python file, and return the names of the strategies that it defines."""
    file = user_path(path)
    try:
        if not file.is_file():
            raise InputError(f"There is no plug-in file {file}.")
        if is_database(file):
            raise InputError(f"{file} is a database. A plug-in is a Python file.")
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    before = dict(_registered)
    # Kept out of sys.modules, so that a cluster's workers receive its functions by value.
    module = types.ModuleType("ipd_plugin")
    module.__file__ = origin = str(file.resolve())
    try:
        with _importing_from(Path(origin).parent):
            exec(compile(file.read_bytes(), origin, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == origin
        ]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"Cannot load {where}: {type(error).__name__}: {error}") from error
    names = [name for name, score in _registered.items() if before.get(name) is not score]
    if not names:
        raise InputError(f'{file} defines no strategy. Put @ipd.strategy("NAME") on a function.')
    return names


def _load_installed() -> None:
    own = dict(_registered)
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            point.load()
        except Exception as error:
            raise StrategyError(
                f"The installed plug-in {point.name} ({point.value}) failed to load: {error}. "
                "Repair or uninstall its package."
            ) from error
    _registered.update(own)


def rules() -> Iterator[tuple[str, str, str]]:
    """Name, origin and rule of every strategy at hand."""
    _load_installed()
    for name, rule in BUILT_IN.items():
        yield name, "built in", rule
    for name, score in sorted(_registered.items()):
        yield name, "plug-in", " ".join((inspect.getdoc(score) or "").split("\n\n")[0].split())


def idle_plugins(strategies: Collection[str]) -> list[str]:
    """The loaded plug-ins, if none of them is among the strategies."""
    return list(_registered) if _registered.keys().isdisjoint(strategies) else []


def available_plugins(
    strategies: Iterable[str], hashes: Mapping[str, str] | None = None
) -> dict[str, Plugin]:
    """The plug-ins among the strategies that are loaded or installed, as they stand now.

    Of the texts that a plug-in may have been recorded under, `hashes` picks the one that it was.
    """
    wanted = [name for name in strategies if name not in BUILT_IN]
    if any(name not in _registered for name in wanted):
        _load_installed()
    found = {name: _registered[name] for name in wanted if name in _registered}
    return {name: _plugin(name, score, (hashes or {}).get(name)) for name, score in found.items()}


def _plugin(name: str, score: Score, recorded: str | None) -> Plugin:
    plugin = Plugin(name, score, source_of(score))
    if recorded in (None, plugin.hash):
        return plugin
    older = Plugin(name, score, source_of(score, history=False))
    return older if older.hash == recorded else plugin


def required_plugins(origins: Mapping[str, str], hashes: Mapping[str, str]) -> dict[str, Plugin]:
    """Every plug-in among some strategies, each with its recorded hash if it has one.

    `origins` has the strategies, each with the row of a population that names it, or nothing.
    """
    plugins = available_plugins(origins, hashes)
    how = worded(
        "with --plugin FILE.py", "by running its definition, or with ipd.load_plugin(FILE)"
    )
    for name, row in origins.items():
        recorded = hashes.get(name)
        if name in BUILT_IN:
            continue
        if name not in plugins and recorded:
            raise InputError(f"This experiment needs the strategy {name}. Load it {how}.")
        if name not in plugins:
            way_out = f" Load a strategy of your own {how}."
            error = unknown("strategy", name, [*BUILT_IN, *_registered], way_out)
            raise InputError(f"{row}, column strategy: {error}") if row else error
        if recorded and recorded != plugins[name].hash:
            raise StrategyError(
                f"Strategy {name} has changed since the experiment recorded it. Restore it (the "
                "store's `plugins` table has its source), or start a new experiment."
            )
    return plugins
