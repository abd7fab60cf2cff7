"""The text that a function was compiled from, which need not be what its file holds by now."""

import ast
import dis
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import SourceFileLoader
from importlib.util import decode_source
from pathlib import Path
from types import CodeType
from typing import Any

from ipd.errors import StrategyError

# What each file held whenever rules were defined from it, the latest first.
_held: dict[str, list[str]] = {}


def remember(file: str, content: bytes | None = None) -> str | None:
    """Note what a file holds now, and return that. None if it is no file of Python."""
    try:
        text = decode_source(Path(file).read_bytes() if content is None else content)
    except (OSError, SyntaxError, ValueError):
        return None
    _held[file] = [text, *(other for other in _held.get(file, ()) if other != text)]
    return text


def text_of(function: Any, history: bool = True) -> str:
    """Without `history`, a function from a `%%time` cell is its bytecode, as it once was stored."""
    code, scope = function.__code__, function.__globals__
    if scope.get("__file__") == (file := code.co_filename):
        if found := _block_in(_held.get(file, []), code):
            return found
        if now := remember(file):
            if found := _block_in([now], code):
                return found
            # Another loader, such as pytest's, may have rewritten the code.
            if type(getattr(scope.get("__spec__"), "loader", None)) is SourceFileLoader:
                raise StrategyError(
                    f"{file} has changed since {code.co_name} was imported from it, so the source "
                    "of what would run is lost. Reload that module, or restart Python."
                )
    try:
        return textwrap.dedent(inspect.getsource(function))
    except OSError:
        found = _block_in(list(_magic_cells(scope)), code) if history else None
        # Typed at a prompt that keeps no source: the bytecode stands in for it.
        return found or bytecode(code)


def is_in(text: str, code: CodeType) -> bool:
    return _block_in([text], code) is not None


def _block_in(texts: list[str], code: CodeType) -> str | None:
    wanted = bytecode(code)
    for text in texts:
        named = (other for other in _functions(text) if other.co_name == code.co_name)
        starts = [other.co_firstlineno for other in named if bytecode(other) == wanted]
        if starts:
            start = code.co_firstlineno if code.co_firstlineno in starts else starts[0]
            lines = [f"{line}\n" for line in text.split("\n")]
            return textwrap.dedent("".join(inspect.getblock(lines[start - 1 :])))
    return None


@lru_cache(maxsize=64)
def _functions(text: str) -> tuple[CodeType, ...]:
    try:
        return tuple(_nested(compile(text, "<text>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)))
    except (SyntaxError, ValueError):
        return ()


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in reversed(code.co_consts):
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)


def _magic_cells(scope: dict[str, Any]) -> Iterator[str]:
    """IPython compiles a cell under `%%time` or its like without keeping it for `inspect`."""
    shell = scope["get_ipython"]() if "get_ipython" in scope else None
    if shell and getattr(shell, "history_manager", None):
        for cell in reversed(shell.history_manager.input_hist_parsed):
            with suppress(SyntaxError, ValueError):
                if (body := _under_magics(cell, shell.transform_cell)) != cell:
                    yield body


def _under_magics(cell: str, transform: Callable[[str], str]) -> str:
    match ast.parse(cell).body:
        case [ast.Expr(ast.Call(ast.Attribute(attr=call), [*_, ast.Constant(str(body))]))]:
            if call in ("run_cell_magic", "run_line_magic"):
                return _under_magics(transform(body), transform)
    return cell


def operations(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of nested functions and comprehensions too."""
    for op in dis.get_instructions(code):
        yield from operations(op.argval) if isinstance(op.argval, CodeType) else (op,)


def bytecode(code: CodeType) -> str:
    return "\n".join(f"# {op.opname} {_argument(op.argval)}" for op in operations(code))


def _argument(value: object) -> str:
    if isinstance(value, frozenset):
        return f"{{{', '.join(sorted(map(_argument, value)))}}}"
    return f"{type(value).__qualname__}('')" if " at 0x" in repr(value) else repr(value)


def attributes(function: Any) -> list[str]:
    """The names that follow a dot."""
    ops = operations(function.__code__)
    return sorted({op.argval for op in ops if op.opname in ("LOAD_ATTR", "LOAD_METHOD")})


def variables(function: Any) -> dict[str, Any]:
    """What a function reads from its module and its closure."""
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            scope[name] = cell.cell_contents
    ops = operations(function.__code__)
    names = {op.argval for op in ops if op.opname in ("LOAD_GLOBAL", "LOAD_DEREF")}
    return {name: scope[name] for name in sorted(names) if name in scope}
