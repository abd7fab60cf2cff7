"""Users' own rules: naming them, and finding those that an experiment needs."""

import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

from ipd.display.descriptors import is_database
from ipd.errors import InputError, StrategyError, unknown, worded
from ipd.model.opponent import Score
from ipd.model.paths import user_path
from ipd.model.strategies import BUILT_IN
from ipd.plugins.definitions import DECISIONS, Definition, parameters_of, rule_name
from ipd.plugins.definitions import Plugin as Plugin
from ipd.plugins.provenance import source_of

ENTRY_POINT_GROUP = "ipd_db.strategies"

F = TypeVar("F", bound=Score)

_registered: dict[str, Definition] = {}


def strategy(name: str) -> Callable[[F], F]:
    """Name a function as a forgetting strategy. The opponent with the lowest score is forgotten.

    Ties are drawn uniformly. Further arguments with numbers as defaults are parameters. Naming a
    rule again replaces it, as a notebook cell does.
    """
    return _decorator("strategy", name)


def play(name: str) -> Callable[[F], F]:
    """Name a function as a play. It returns the probability of cooperating, before noise.

    It is also called for a stranger. Further arguments with numbers as defaults are parameters.
    """
    return _decorator("play", name)


def refusal(name: str) -> Callable[[F], F]:
    """Name a function as a refusal rule. It returns the probability of refusing to play.

    It is also called for a stranger, and takes the place of threshold, grace, mercy, trust and
    advice. Further arguments with numbers as defaults are parameters.
    """
    return _decorator("refusal", name)


def _decorator(decision: str, name: str) -> Callable[[F], F]:
    if callable(name):
        raise InputError(f'The decorator needs a name, as in @ipd.{decision}("MINE").')
    key = rule_name(decision, name)
    title = DECISIONS[decision].title(key)

    def decorate(rule: F) -> F:
        function: Any = getattr(rule, "py_func", rule)
        if not inspect.isfunction(function) or not _takes_one(function):
            raise InputError(
                f"{title} must be a function of one argument, an ipd.Opponent. "
                "Give each further argument a default."
            )
        spelt: dict[str, str] = {}
        for parameter in parameters_of(function):
            if (other := spelt.setdefault(parameter.casefold(), parameter)) != parameter:
                raise InputError(
                    f"{title} has the parameters {other} and {parameter}, which would be one "
                    "column in SQL. Rename one."
                )
        summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
        register(Definition(key, decision, summary, function))
        vars(rule)["strategy_name"] = key
        return rule

    return decorate


def _takes_one(function: Score) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    return True


def register(definition: Definition) -> Definition:
    _registered[definition.name] = definition
    return definition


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
        raise InputError(
            f'{file} defines no strategy or other rule. Put @ipd.strategy("NAME") on a function.'
        )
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
    for name, definition in sorted(_registered.items()):
        yield name, "plug-in", definition.summary


def idle_plugins(names: Collection[str]) -> list[str]:
    """The loaded plug-ins, if none of them is among the names."""
    return list(_registered) if _registered.keys().isdisjoint(names) else []


def available_plugins(
    names: Iterable[str], hashes: Mapping[str, str] | None = None
) -> dict[str, Plugin]:
    """The plug-ins among the names that are loaded or installed, as they stand now.

    Of the texts that a plug-in may have been recorded under, `hashes` picks the one that it was.
    """
    recorded = hashes or {}
    built_in = {name for decision in DECISIONS.values() for name in decision.built_in}
    return _found([name for name in names if name in recorded or name not in built_in], recorded)


def _found(names: Collection[str], hashes: Mapping[str, str]) -> dict[str, Plugin]:
    if any(name not in _registered for name in names):
        _load_installed()
    return {n: _plugin(_registered[n], hashes.get(n)) for n in names if n in _registered}


def _plugin(definition: Definition, recorded: str | None) -> Plugin:
    name, decision, function = definition.name, definition.decision, definition.function
    if function is None:
        return Plugin(name, None, definition.text, decision, definition.machine)
    plugin = Plugin(name, function, source_of(function), decision)
    if recorded in (None, plugin.hash):
        return plugin
    older = Plugin(name, function, source_of(function, history=False), decision)
    return older if older.hash == recorded else plugin


def required_plugins(
    wanted: Mapping[tuple[str, str], str] | Mapping[str, str], hashes: Mapping[str, str]
) -> dict[str, Plugin]:
    """Every plug-in among some rules, each with its recorded hash if it has one.

    `wanted` has each decision and name, with the row of a population that names it, or nothing.
    """
    pairs = {("strategy", key) if isinstance(key, str) else key: row for key, row in wanted.items()}
    own = {key: row for key, row in pairs.items() if key[1] not in DECISIONS[key[0]].built_in}
    plugins = _found(dict.fromkeys(name for _, name in own), hashes)
    for (decision, name), row in own.items():
        plugin, recorded = plugins.get(name), hashes.get(name)
        if plugin is None and recorded:
            noun = DECISIONS[decision].noun
            raise InputError(f"This experiment needs the {noun} {name}. Load it {_how_to_load()}.")
        if plugin is None or plugin.decision != decision:
            error = _no_such(decision, name)
            raise InputError(f"{row}, column {decision}: {error}") if row else error
        if recorded and recorded != plugin.hash:
            raise StrategyError(
                f"{plugin.title} has changed since the experiment recorded it. Restore it (the "
                "store's `plugins` table has its source), or start a new experiment."
            )
    return plugins


def _how_to_load() -> str:
    return worded(
        "with --plugin FILE.py", "by running its definition, or with ipd.load_plugin(FILE)"
    )


def _no_such(decision: str, name: str) -> InputError:
    noun, built_in = DECISIONS[decision].noun, DECISIONS[decision].built_in
    if other := _registered.get(name):
        return InputError(
            f"{name} is a {DECISIONS[other.decision].noun}, not a {noun}. Give it as an agent's "
            f"{other.decision}, or define it with @ipd.{decision}."
        )
    known = [*built_in, *(key for key, one in _registered.items() if one.decision == decision)]
    way_out = f" Load a {noun} of your own {_how_to_load()}."
    if not known:
        return InputError(f"Unknown {noun} {name!r}.{way_out}")
    return unknown(noun, name, known, way_out)
