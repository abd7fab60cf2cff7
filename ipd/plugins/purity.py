"""Finds what would let one seed give two logs: chance, a clock, or a memory of a rule's own.

It goes by what the code refers to, since no sample of opponents reaches every branch.
"""

import ast
import builtins
import dis
import inspect
import random
import re
from collections.abc import Iterator, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from ipd.plugins.outline import Outline
from ipd.plugins.texts import operations, text_of, variables

_UNREPEATABLE = re.compile(
    r"""
    (random | numpy\.random | secrets | socket | subprocess | urllib\.request | requests) (\.|$)
    | time (\.(?!sleep$) | $) | timeit\. | uuid (\.uuid[1467] | $)
    | (datetime | pandas) \..* (now | today) $
    | os\.(urandom | getrandom | getpid | times | system | popen) $
    | (thread | threading) \.(get_ident | get_native_id | current_thread) $
    | builtins\.(id | input) $ | torch\.(rand | bernoulli | normal)
    """,
    re.VERBOSE,
)
# With a seed of the rule's choice, a new generator gives the same draws at each call.
_SEEDABLE = {"Random", "default_rng", "RandomState", "Generator", "PCG64", "Philox", "SeedSequence"}
_ADDS = {"add", "append", "appendleft", "extend", "insert"}
_TAKES = {"pop", "popitem", "popleft", "remove", "reverse", "rotate"}
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF")
_DOTS = ("LOAD_ATTR", "LOAD_METHOD")


def impurity(outline: Outline) -> str | None:
    """The first cause found, as the rest of a sentence about the rule."""
    for function in reversed(outline.functions):
        for cause in (*_references(function), *_imports(function), *_changes(function)):
            is_helper = function is not outline.functions[-1]
            return f"{cause} in its helper {function.__name__}" if is_helper else cause
    found = filter(None, map(_unrepeatable, outline.enclosed))
    return next((f"refers to {what}" for what in found), None)


def _steps(function: Any) -> list[dis.Instruction]:
    idle = ("PUSH_NULL", "EXTENDED_ARG", "NOP")
    return [op for op in operations(function.__code__) if op.opname not in idle]


def _references(function: Any) -> Iterator[str]:
    ops, scope = _steps(function), vars(builtins) | variables(function)
    for at, op in enumerate(ops):
        if op.opname in _DOTS and op.argval == "rvs":
            yield "draws from a distribution with rvs"
        is_outer = op.opname == "LOAD_GLOBAL" or (
            op.opname == "LOAD_DEREF" and op.argval in function.__code__.co_freevars
        )
        if not is_outer or op.argval not in scope:
            continue
        value, spelt, end = scope[op.argval], op.argval, at + 1
        while ops[end].opname in _DOTS and isinstance(value, ModuleType | type):
            value, spelt = getattr(value, ops[end].argval, None), f"{spelt}.{ops[end].argval}"
            end += 1
        has_argument = ops[end].opname.startswith("LOAD_") and ops[end].argval is not None
        is_seeded = has_argument and callable(value) and _name_of(value) in _SEEDABLE
        if not is_seeded and (what := _unrepeatable(value)):
            yield f"refers to {spelt}" if callable(value) else f"refers to {spelt}, {what}"


def _name_of(value: Any) -> str:
    return str(getattr(value, "__name__", ""))


def _unrepeatable(value: Any) -> str | None:
    owner = getattr(value, "__self__", value) if inspect.isroutine(value) else value
    kinds = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
    if isinstance(owner, kinds):
        return "a generator of random numbers"
    if isinstance(owner, Iterator):
        return "an iterator"
    if isinstance(value, ModuleType):
        return f"the module {value.__name__}" if _UNREPEATABLE.match(value.__name__) else None
    if not callable(value):
        return None
    home = getattr(owner if isinstance(owner, type) else value, "__module__", None) or ""
    name = f"{'os' if home in ('posix', 'nt') else home.lstrip('_')}.{_name_of(value)}"
    return name if _UNREPEATABLE.match(name) else None


def _imports(function: Any) -> Iterator[str]:
    """A module that is imported inside a function is known only by its name."""
    ops = _steps(function)
    names = [op.argval for op in ops if op.opname in (*_DOTS, "IMPORT_FROM")]
    for module in (op.argval for op in ops if op.opname == "IMPORT_NAME"):
        # `now` is a field of the opponent too, so it counts only where nothing else has it.
        members = [f"{module}.{name}" for name in names if name != "now" or module == "datetime"]
        reached = [] if module == "time" and "sleep" in names else [module, *members]
        if found := next(filter(_UNREPEATABLE.match, reached), None):
            yield f"imports {found}"


def _changes(function: Any) -> Iterator[str]:
    ops, outer = _steps(function), variables(function)
    changed = [
        op.argval
        for op in ops
        if op.opname in ("STORE_GLOBAL", "DELETE_GLOBAL")
        or (op.opname == "STORE_DEREF" and op.argval in function.__code__.co_freevars)
    ]
    for name, value in outer.items():
        if isinstance(value, MutableSequence | MutableSet | MutableMapping):
            uses = {
                then.argval if then.opname in _DOTS else None
                for op, then in pairwise(ops)
                if op.opname in _LOADS and op.argval == name
            }
            # A list that is only added to, to watch a rule at work, cannot change its results.
            if uses & _TAKES or (uses & _ADDS and uses - _ADDS):
                changed.append(name)
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(text_of(function))):
            root: ast.expr | None = node.target if isinstance(node, ast.AugAssign) else None
            while isinstance(root, ast.Attribute | ast.Subscript):
                root = root.value
            if isinstance(root, ast.Name) and root.id in outer:
                changed.append(root.id)
    return (f"changes {name}, which outlives the call" for name in changed)
