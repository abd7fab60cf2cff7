"""The text that identifies a plug-in: its source, and the helpers and constants that it reads."""

import dis
import hashlib
import inspect
import sysconfig
import textwrap
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def source_of(function: Any) -> str:
    """Editing a constant or a helper changes this text. Editing the rest of the file does not."""
    return "\n".join(_describe(function, {function}))


def _describe(function: Any, seen: set[object]) -> Iterator[str]:
    names = sorted(set(_names(function.__code__)))
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    scope = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
    used = {
        name: scope[name] for name in sorted(set(_variables(function.__code__))) if name in scope
    }
    for name, module in list(used.items()):
        if isinstance(module, ModuleType):
            del used[name]
            if not (getattr(module, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES):
                own = {} if module.__name__ == "ipd" else vars(module)
                used |= {f"{name}.{key}": own[key] for key in names if key in own}
    if function.__defaults__ or function.__kwdefaults__:
        used[f"{function.__name__}.defaults"] = (function.__defaults__, function.__kwdefaults__)
    for name, value in used.items():
        helper = inspect.unwrap(value) if callable(value) else value
        if not inspect.isfunction(helper):
            yield f"{name} = {_constant(value)}"
        elif helper not in seen:
            seen.add(helper)
            yield from _describe(helper, seen)
    try:
        yield textwrap.dedent(inspect.getsource(function))
    except OSError:
        # Typed at a prompt that keeps no source: the bytecode stands in for it.
        yield "\n".join(f"# {op.opname} {_constant(op.argval)}" for op in _ops(function.__code__))


def _ops(code: CodeType) -> Iterator[dis.Instruction]:
    for op in dis.get_instructions(code):
        yield from _ops(op.argval) if isinstance(op.argval, CodeType) else (op,)


def _names(code: CodeType) -> Iterator[str]:
    return (op.argval for op in _ops(code) if op.opname in ("LOAD_ATTR", "LOAD_METHOD"))


def _variables(code: CodeType) -> Iterator[str]:
    return (op.argval for op in _ops(code) if op.opname in ("LOAD_GLOBAL", "LOAD_DEREF"))


def _constant(value: Any) -> str:
    """A text for a value that is the same in every process."""
    if isinstance(value, np.ndarray):
        return f"array({value.shape}, sha256={hashlib.sha256(value.tobytes()).hexdigest()})"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(_constant, value)))}}}"
    if " at 0x" in repr(value):
        return f"{type(value).__qualname__}({_constant(getattr(value, '__dict__', ''))})"
    return repr(value)
