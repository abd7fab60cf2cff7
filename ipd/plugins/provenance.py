"""The text that identifies a rule: its source, and the helpers and constants that it reads."""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import chain, islice
from typing import Any

from ipd.model.opponent import fingerprint
from ipd.plugins.definitions import Definition, Plugin
from ipd.plugins.libraries import KNOWN, LOADED, is_library, is_standard, package_of
from ipd.plugins.older import older_parts
from ipd.plugins.outline import Outline
from ipd.plugins.purity import impurity

DECISION_LINE = "# Decision: {}\n"
_MOST_READINGS = 32

IsTheUsers = Callable[[str], bool]


def recorded(definition: Definition, stored_hash: str | None = None) -> Plugin:
    """Editing a constant or a helper changes its source. Editing the rest of the file does not.

    Of the texts that this code may have been stored under, `stored_hash` picks the one that it was.
    """
    name, decision, function = definition.name, definition.decision, definition.function
    if function is None:
        return Plugin(name, None, definition.text, decision, definition.machine)
    home = package_of(function.__module__)

    def is_the_users(module: str) -> bool:
        package = package_of(module)
        return (package == home and not is_standard(home)) or not is_library(package)

    outline = Outline(function, is_the_users)
    why_impure = impurity(outline)
    _refresh(outline)
    ending = "" if decision == "strategy" else DECISION_LINE.format(decision)
    ending += fingerprint(function)

    def source(parts: list[str]) -> str:
        text = "\n".join(parts)
        return text + ending if text.endswith("\n") else f"{text}\n{ending}"

    plugin = Plugin(name, function, source(outline.parts), decision, impurity=why_impure)
    if stored_hash in (None, plugin.hash):
        return plugin
    texts = chain(
        _readings(lambda own: older_parts(function, own, True), is_the_users),
        _readings(lambda own: older_parts(function, own, False), is_the_users),
        _readings(lambda own: Outline(function, own).parts, is_the_users, KNOWN),
    )
    others = (replace(plugin, source=source(parts)) for parts in texts)
    return next((other for other in others if other.hash == stored_hash), plugin)


def _readings(
    describe: Callable[[IsTheUsers], list[str]],
    here: IsTheUsers,
    settled: frozenset[str] = frozenset(),
) -> Iterator[list[str]]:
    """Another installation may have taken any package for the user's, or for a library."""
    queue: list[frozenset[str]] = [frozenset()]
    for swapped in islice(queue, _MOST_READINGS):

        def there(module: str, swapped: frozenset[str] = swapped) -> bool:
            package = package_of(module)
            is_file = hasattr(sys.modules.get(package), "__file__") and package != "__main__"
            is_open = is_file and not is_standard(package) and package not in settled
            if is_open and swapped | {package} not in queue:
                queue.append(swapped | {package})
            return here(module) != (package in swapped)

        # A library's insides, read as the user's code, may defy description.
        with suppress(Exception):
            yield describe(there)


def _refresh(outline: Outline) -> None:
    """Numba builds constants into a helper, so helpers are compiled again to match the text."""
    if "numba" in sys.modules:
        # Before a compiled helper is first handed an opponent.
        import_module("ipd.plugins.native")
    for function in outline.functions:
        # Numba would import a function's module by name, and a later load would find that copy.
        if _is_loaded(function):
            function.__module__ = function.__globals__["__name__"]
    for helper in outline.compiled:
        if _is_loaded(helper.py_func):
            # Nor could it read back what it had cached for a module that cannot be imported.
            helper._cache = import_module("numba.core.caching").NullCache()
        helper.recompile()
        # A worker that has unpickled a helper once would use that copy again.
        vars(helper).pop("_MemoMixin__uuid", None)


def _is_loaded(function: Any) -> bool:
    return package_of(function.__globals__.get("__name__")) == LOADED
