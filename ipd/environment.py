"""What the libraries read from the user's environment: set aside, or named when they fail."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any, NamedTuple

from ipd.errors import IpdError, IpdWarning

# Set for the user's own programs, these could only stop ours, slow it or print into its output.
_IGNORED = ("NUMBA_", "PANDAS_", "SOURCE_DATE_EPOCH", "DUCKDB_SQLALCHEMY_POOL")
_OBEYED = ("NUMBA_CACHE_DIR", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
# Unlike a variable that is unset, these also override the libraries' configuration files.
_FORCED = {"NUMBA_DISABLE_JIT": "0", "MPLBACKEND": "agg"}


class _Library(NamedTuple):
    name: str
    modules: tuple[str, ...]
    variables: tuple[str, ...]
    """How their names start."""
    files: tuple[str, ...] = ()


_LIBRARIES = (
    _Library("NumPy", ("numpy",), ("NPY_", "NUMPY_")),
    _Library("SciPy", ("scipy",), ("SCIPY_",)),
    _Library("Numba", ("numba", "llvmlite"), ("NUMBA_", "LLVMLITE_"), (".numba_config.yaml",)),
    _Library("pandas", ("pandas",), ("PANDAS_",)),
    _Library("Arrow", ("pyarrow",), ("ARROW_",)),
    _Library("NetworkX", ("networkx",), ("NETWORKX_",)),
    _Library("Typer", ("typer",), ("TYPER_", "TERMINAL_WIDTH")),
    _Library("Rich", ("rich",), ("JUPYTER_COLUMNS", "JUPYTER_LINES", "UNICODE_VERSION", "TTY_")),
    _Library(
        "Matplotlib",
        ("matplotlib",),
        ("MPL", "MATPLOTLIB", "SOURCE_DATE_EPOCH"),
        (
            *("matplotlibrc", "$XDG_CONFIG_HOME/matplotlib/matplotlibrc"),
            *("~/.config/matplotlib/matplotlibrc", "~/.matplotlib/matplotlibrc"),
        ),
    ),
    _Library("Dask", ("dask", "distributed"), ("DASK_",), ("~/.config/dask", "/etc/dask")),
)


def prepare_environment() -> None:
    """For the command's own process. As a library, we leave the user's as it is."""
    for name in list(os.environ):
        if name.startswith(_IGNORED) and name not in _OBEYED:
            del os.environ[name]
    os.environ.update(_FORCED)
    # One library's warning about another is no reason to end a run.
    if any(choice.startswith("e") for choice in sys.warnoptions):
        warnings.simplefilter("default")


def enable_compiler(numba_config: Any) -> None:
    """Numba has one switch for a whole process, and our kernel cannot run as plain Python."""
    if numba_config.DISABLE_JIT:
        numba_config.DISABLE_JIT = 0
        message = "ipd-db needs Numba's compiler, so NUMBA_DISABLE_JIT is ignored from here on."
        warnings.warn(message, IpdWarning, stacklevel=2)


class _NoPandas:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name, name=name)


_NO_PANDAS: Any = _NoPandas()


def hide_pandas() -> None:
    """DuckDB and Arrow import it only to know its types, which is a sixth of a run's start-up."""
    sys.meta_path.insert(0, _NO_PANDAS)


def reveal_pandas() -> None:
    """Before code runs that is not ours."""
    if _NO_PANDAS in sys.meta_path:
        sys.meta_path.remove(_NO_PANDAS)


@contextmanager
def blaming_settings() -> Iterator[None]:
    """Where a library that the user has configured fails, say so and name that configuration.

    Any other error is ours, and keeps its traceback.
    """
    try:
        yield
    except IpdError:
        raise
    except Exception as error:
        frames = [frame for frame, _ in walk_tb(error.__traceback__)]
        modules = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
        # Typer calls our code, so only what was called after our last line can be at fault.
        called = modules[len(modules) - modules[::-1].index("ipd") :]
        for library in (one for name in called[::-1] for one in _LIBRARIES if name in one.modules):
            if settings := ", ".join(_settings(library)):
                cause = " ".join(str(error).split()).rstrip(".")
                raise IpdError(
                    f"{library.name} failed: {cause:.200}. It is configured by your {settings}. "
                    "Correct that, or try without it."
                ) from error
        raise


def _settings(library: _Library) -> Iterator[str]:
    """Names alone, since a value may be a secret."""
    names = (name for name, value in sorted(os.environ.items()) if value != _FORCED.get(name))
    yield from (name for name in names if name.startswith(library.variables))
    paths = (os.path.expanduser(os.path.expandvars(file)) for file in library.files)  # noqa: PTH111
    yield from filter(os.path.exists, paths)
