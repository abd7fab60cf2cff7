"""The source of a function from a notebook cell that starts with `%%time` or its like.

IPython compiles such a cell without keeping its text where `inspect` looks. Its history has it.
"""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any


def source_in_history(function: Any, describe: Callable[[CodeType], str]) -> str | None:
    """From the latest cell with code that `describe` cannot tell from the function's."""
    get_shell = function.__globals__.get("get_ipython")
    shell = get_shell() if get_shell else None
    if not getattr(shell, "history_manager", None):
        return None
    assert shell is not None
    name, wanted = function.__code__.co_name, describe(function.__code__)
    for cell in reversed(shell.history_manager.input_hist_parsed):
        with suppress(SyntaxError, ValueError):
            if (body := _under_magics(cell, shell.transform_cell)) == cell:
                continue
            module = compile(body, "<cell>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
            for code in _nested(module):
                if code.co_name == name and describe(code) == wanted:
                    lines = [f"{line}\n" for line in body.split("\n")]
                    return "".join(inspect.getblock(lines[code.co_firstlineno - 1 :]))
    return None


def _under_magics(cell: str, transform: Callable[[str], str]) -> str:
    match ast.parse(cell).body:
        case [ast.Expr(ast.Call(ast.Attribute(attr=call), [*_, ast.Constant(str(body))]))]:
            if call in ("run_cell_magic", "run_line_magic"):
                return _under_magics(transform(body), transform)
    return cell


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in reversed(code.co_consts):
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)
