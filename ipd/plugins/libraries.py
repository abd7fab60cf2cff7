"""Tells a library, which a record only names, from the user's code, which it holds."""

import sys
from functools import lru_cache
from pathlib import Path

# Libraries wherever they lie, even as a bare copy.
KNOWN = frozenset({"llvmlite", "matplotlib", "networkx", "numba", "numpy", "pandas", "scipy"})
# A record leaves out an import under its own name, or under one of these.
USUAL_NAMES = {"np": "numpy", "nb": "numba", "pd": "pandas"}
# Plug-in files, and the files beside them, are this package's modules. It cannot be imported.
LOADED = "ipd_plugin"


def package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


def is_standard(package: str) -> bool:
    return package == "ipd" or package in sys.stdlib_module_names


def is_library(package: str) -> bool:
    """By what the package is, and not by which folder of the path holds it."""
    if is_standard(package) or package in KNOWN:
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    return bool(file) and package != "__main__" and _is_distributed(str(file))


@lru_cache
def _is_distributed(file: str) -> bool:
    path = Path(file).resolve()
    folder = path.parents[1] if path.stem == "__init__" else path.parent
    if folder.name in ("site-packages", "dist-packages"):
        return True
    entry = f"\n{path.relative_to(folder).as_posix()},".encode()
    return any(entry in b"\n" + listed.read_bytes() for listed in folder.glob("*.dist-info/RECORD"))
