"""The text that identifies a plug-in: its source, and the helpers and constants that it reads."""

import dis
import hashlib
import inspect
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from ipd.model.opponent import fingerprint
from ipd.plugins.cells import source_in_history

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def source_of(function: Any, history: bool = True) -> str:
    """Editing a constant or a helper changes this text. Editing the rest of the file does not.

    Numba builds constants into a helper, so compiled helpers are compiled again to match the text.
    Without `history`, a function from a `%%time` cell is its bytecode, as version 0.2 recorded it.
    """
    seen: dict[int, Any] = {id(function): function}
    text = "\n".join(_describe(function, seen, history))
    if "numba" in sys.modules:
        import_module("ipd.plugins.native")
    for helper in seen.values():
        if hasattr(helper, "py_func"):
            helper.recompile()
    return text + "\n" * (not text.endswith("\n")) + fingerprint(function)


def _describe(function: Any, seen: dict[int, Any], history: bool) -> Iterator[str]:
    """Also adds the helpers to `seen`, each after those that it calls."""
    names = sorted(set(_names(function.__code__)))
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    scope = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
    used = {
        name: scope[name] for name in sorted(set(_variables(function.__code__))) if name in scope
    }
    for name, module in list(used.items()):
        if isinstance(module, ModuleType):
            del used[name]
            if _is_the_users(module.__name__):
                own = vars(module)
                used |= {f"{name}.{key}": own[key] for key in names if key in own}
    if function.__defaults__ or function.__kwdefaults__:
        used[f"{function.__name__}.defaults"] = (function.__defaults__, function.__kwdefaults__)
    for name, value in used.items():
        yield from _describe_value(name, value, seen, history)
    try:
        yield textwrap.dedent(inspect.getsource(function))
    except OSError:
        found = source_in_history(function, _bytecode) if history else None
        # Typed at a prompt that keeps no source: the bytecode stands in for it.
        yield textwrap.dedent(found) if found else _bytecode(function.__code__)


def _bytecode(code: CodeType) -> str:
    return "\n".join(f"# {op.opname} {_constant(op.argval)}" for op in _ops(code))


def _describe_value(name: str, value: Any, seen: dict[int, Any], history: bool) -> Iterator[str]:
    plain = inspect.unwrap(value) if callable(value) else value
    if inspect.isfunction(plain):
        if id(value) not in seen:
            seen[id(value)] = value
            yield from _describe(plain, seen, history)
            seen[id(value)] = seen.pop(id(value))
        return
    yield f"{name} = {_constant(value)}"
    for cls in (value if inspect.isclass(value) else type(value)).__mro__:
        if _is_the_users(cls.__module__) and id(cls) not in seen:
            seen[id(cls)] = cls
            for key, member in vars(cls).items():
                if key == "__call__" or not key.startswith("_"):
                    member = getattr(member, "fget", member)
                    yield from _describe_value(f"{cls.__name__}.{key}", member, seen, history)


def _is_the_users(module: str) -> bool:
    if module.partition(".")[0] in ("ipd", *sys.stdlib_module_names):
        return False
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_LIBRARIES)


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
