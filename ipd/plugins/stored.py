"""Reads a rule's stored source, of any release, without running it."""

import __future__

import ast
import builtins
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import packages_distributions
from typing import Any, NamedTuple

import numpy as np

from ipd.errors import InputError
from ipd.plugins.definitions import DECISIONS, is_parameter
from ipd.plugins.libraries import KNOWN, LOADED, USUAL_NAMES, is_standard
from ipd.plugins.provenance import DECISION_LINE
from ipd.plugins.texts import operations

# Decorators and special numbers, which a record uses without saying where they are from.
_FROM = {
    "ipd": (*DECISIONS, "Opponent"),
    "numba": ("njit", "jit", "float64", "int64", "boolean"),
    "numba.extending": ("register_jitable",),
    "functools": ("cache", "lru_cache"),
    "math": ("inf", "nan"),
}
_VALUE = re.compile(r"([\w.<>]+) = (.*)")


class NotRestorable(InputError):
    """The record identifies the rule, but is not enough to run it."""


class Described(NamedTuple):
    decision: str
    summary: str
    parameters: dict[str, float]


def described(name: str, source: str) -> Described:
    """The summary is empty, and so are the parameters, where the record does not show them."""
    decision, summary, parameters = _decision(source), "", {}
    if _is_machine(source):
        return Described(decision, "A finite-state machine.", {})
    starts = [found.start() for found in re.finditer(r"^def |\blambda\b", source, re.MULTILINE)]
    defs = [start for start in starts if source.startswith("def ", start)]
    for start in [*reversed(defs), *(source.rfind("\n", 0, at) + 1 for at in reversed(starts))]:
        with suppress(SyntaxError, ValueError, StopIteration):
            function = next(_functions(ast.parse(source[start:]).body[-1]))
            if isinstance(function, ast.FunctionDef):
                summary = " ".join((ast.get_docstring(function) or "").split("\n\n")[0].split())
            fixed = {argument.arg for argument in function.args.posonlyargs}
            for argument, _, value in _defaults(function, source):
                with suppress(ValueError):
                    if argument not in fixed and is_parameter(number := _number(value)):
                        parameters[argument] = number
            break
    return Described(decision, summary, parameters)


def _decision(source: str) -> str:
    if _is_machine(source):
        return "play"
    lines = source.splitlines(keepends=True)[-2:]
    return next((key for key in DECISIONS if DECISION_LINE.format(key) in lines), "strategy")


def _is_machine(source: str) -> bool:
    return source.startswith(("ipd.machine(", "from ipd.plugins.machines import"))


def _number(value: ast.expr) -> Any:
    match value:
        case ast.Call(ast.Attribute(ast.Name("np"), kind), [number]) if kind != "array":
            return ast.literal_eval(number)
    return ast.literal_eval(value)


def _functions(tree: ast.AST) -> Iterator[ast.FunctionDef | ast.Lambda]:
    return (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda))


def _defaults(
    function: ast.FunctionDef | ast.Lambda, source: str
) -> Iterator[tuple[str, ast.expr, ast.expr]]:
    """Each argument that has a default, with the default as written and as it came out."""
    name, arguments = getattr(function, "name", "<lambda>"), function.args
    for line in re.findall(rf"^{re.escape(name)}\.defaults = (.*)", source, re.MULTILINE)[-1:]:
        match ast.parse(line, mode="eval").body:
            case ast.Tuple([first, named]):
                placed = [*arguments.posonlyargs, *arguments.args]
                placed = placed[len(placed) - len(arguments.defaults) :]
                keyed = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
                written = [*zip(placed, arguments.defaults, strict=True), *keyed]
                values = iter([*getattr(first, "elts", ()), *getattr(named, "values", ())])
                for argument, default in written:
                    if default and (value := next(values, None)):
                        yield argument.arg, default, value


def as_file(name: str, source: str) -> str:
    """The text of a file that defines the rule again, under the hash that was recorded."""
    if _is_machine(source):
        return f"import ipd\n\n{source}" if source.startswith("ipd.") else source
    try:
        return _file(name, source)
    except NotRestorable as error:
        raise NotRestorable(
            f"The record of {name} is not enough to run it: {error}. It takes the original file."
        ) from None


def _file(name: str, source: str) -> str:
    body = "".join(_runnable(source))
    try:
        tree = ast.parse(body)
        values = _values_of_defaults(tree, source)
    except (SyntaxError, ValueError):
        raise NotRestorable("a part of it is not Python that can stand alone") from None
    _check_statements(tree)
    last = tree.body[-1]
    for call in getattr(last, "decorator_list", ()):
        match call:
            case ast.Call(args=[ast.Name(variable)]):
                values.setdefault(variable, repr(name))
    values = {key: value for key, value in values.items() if key in _unbound(body)}
    head = [f"{key} = {value}" for key, value in values.items()]
    tail = [] if _registers(last, name) else [f"ipd.{_decision(source)}({name!r})({_bound(last)})"]
    whole = "\n".join([*head, body, *tail])
    imports, modules, members = [], [], []
    for missing in sorted(_unbound(whole)):
        if own := _own_module(missing, ast.parse(whole)):
            modules += own[0]
            members += own[1]
        else:
            imports.append(_import(missing))
    if modules:
        imports.append("import types")
    blocks = (
        ["from __future__ import annotations"],
        sorted(set(imports)),
        [*modules, *head],
        [f"\n{body}"],
        [*members, *tail],
    )
    return "\n\n".join("\n".join(lines).rstrip("\n") for lines in blocks if lines) + "\n"


def _runnable(source: str) -> Iterator[str]:
    """The lines without those that only describe, and with an older record's values spelt out."""
    *lines, _ = source.rstrip("\n").split("\n")
    for line in lines:
        target, value = found.groups() if (found := _VALUE.fullmatch(line)) else ("", "")
        root = target.partition(".")[0]
        is_unused = value.startswith("<") and (root in USUAL_NAMES or root == "ufunc")
        if target.endswith(".defaults") or is_unused or line.startswith(DECISION_LINE[:11]):
            continue
        if value.startswith("array(") and "sha256=" in value:
            raise NotRestorable(f"it holds only a digest of the array {target}")
        yield f"{target} = {_spelt(target, value)}\n" if value.startswith("<") else f"{line}\n"


def _spelt(target: str, value: str) -> str:
    for pattern, module in (("<built-in function (.+)>", math), ("<ufunc '(.+)'>", np)):
        if (found := re.fullmatch(pattern, value)) and hasattr(module, found[1]):
            return f"{module.__name__}.{found[1]}"
    if found := re.fullmatch(r"<class '((numpy|ipd)\.)([\w.]+\.)?(\w+)'>", value):
        return found[1] + found[4]
    raise NotRestorable(f"it only describes {target}, which is {value:.60}")


def _values_of_defaults(tree: ast.Module, source: str) -> dict[str, str]:
    return {
        written.id: ast.unparse(value)
        for function in _functions(tree)
        for _, written, value in _defaults(function, source)
        if isinstance(written, ast.Name)
    }


def _check_statements(tree: ast.Module) -> None:
    """A lambda's record is its whole line, which may do far more than define it."""
    if not tree.body or not any(_functions(tree.body[-1])):
        raise NotRestorable("it was typed at a prompt that keeps no source")
    texts: dict[str, str] = {}
    for statement in tree.body:
        value = getattr(statement, "value", None)
        while isinstance(value, ast.Call) and len(value.args) == 1 and not value.keywords:
            value = value.args[0]
        has_lambda = not isinstance(statement, ast.FunctionDef) and any(_functions(statement))
        is_simple = isinstance(statement, ast.FunctionDef | ast.Assign | ast.Expr)
        if not is_simple or (has_lambda and not isinstance(value, ast.Lambda)):
            raise NotRestorable("its lambda is part of a larger statement")
        key, text = _bound(statement), ast.dump(statement)
        if key and texts.setdefault(f"{type(statement).__name__} {key}", text) != text:
            raise NotRestorable(f"it reads two different things called {key}")


def _bound(statement: ast.stmt) -> str:
    if isinstance(statement, ast.Assign):
        return ast.unparse(statement.targets[0])
    return getattr(statement, "name", "")


def _registers(statement: ast.stmt, name: str) -> bool:
    """Whether running the statement gives the rule its name."""
    for node in ast.walk(statement):
        match node:
            case ast.Call(ast.Name(call) | ast.Attribute(attr=call), [ast.Constant(str(given))]):
                if call in DECISIONS and given.strip().upper() == name:
                    return True
    return not _bound(statement)


def _unbound(text: str) -> set[str]:
    ops = list(operations(compile(text, "<stored>", "exec", __future__.annotations.compiler_flag)))
    loaded = {op.argval for op in ops if op.opname in ("LOAD_NAME", "LOAD_GLOBAL")}
    return loaded - {op.argval for op in ops if op.opname == "STORE_NAME"} - vars(builtins).keys()


def _own_module(root: str, tree: ast.Module) -> tuple[list[str], list[str]] | None:
    """Lines that make a module of the user's, and lines that put its functions into it."""
    bound = {_bound(statement) for statement in tree.body}
    paths = {ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    paths = {path for path in paths if re.fullmatch(rf"{root}(\.\w+)+", path)}
    is_called = any(
        isinstance(node, ast.Call) and ast.unparse(node.func) == root for node in ast.walk(tree)
    )
    if is_called or root in USUAL_NAMES or root in KNOWN or is_standard(root):
        return None
    helpers = {path for path in paths - bound if path.rpartition(".")[2] in bound}
    held = [path.split(".") for path in (paths & bound) | helpers]
    modules = sorted({".".join(parts[:end]) for parts in held for end in range(1, len(parts))})
    if not modules:
        return None
    return (
        [f"{module} = types.ModuleType('{LOADED}.{module}')" for module in modules],
        [f"{path} = {path.rpartition('.')[2]}" for path in sorted(helpers)],
    )


def _import(name: str) -> str:
    if name in USUAL_NAMES:
        return f"import {USUAL_NAMES[name]} as {name}"
    for module, names in _FROM.items():
        if name in names:
            return f"from {module} import {name}"
    if is_standard(name) or name in KNOWN or name in packages_distributions():
        return f"import {name}"
    raise NotRestorable(f"it does not say what {name} is")
