"""What users have set for their own programs. Libraries read it once, so each case is a process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SMALL, digests, spawn

import ipd
from ipd.environment import blaming_settings

SET_FOR_OTHERS = {
    "NUMBA_DISABLE_JIT": "1",
    "NUMBA_NUM_THREADS": "0",
    "NUMBA_DEBUG_CACHE": "1",
    "MPLBACKEND": "no-such-backend",
    "SOURCE_DATE_EPOCH": "yesterday",
    "PYTHONWARNINGS": "error",
    "PYTHONWARNDEFAULTENCODING": "1",
    "LC_ALL": "xx_YY.none",
    "COLUMNS": "0",
}


def run(*words, **variables):
    process = spawn(*words, env=os.environ | variables)
    out, messages = process.communicate()
    assert "Traceback" not in messages
    return process.returncode, out, messages


def test_settings_for_other_programs_change_nothing(small, cli):
    Path("spec.toml").write_text(SMALL.to_toml())
    Path(".numba_config.yaml").write_text("disable_jit: 1")
    words = ("simulate", "spec.toml", "--db", "other.duckdb", "--format", "csv")
    code, out, _ = run(*words, **SET_FOR_OTHERS)
    assert (code, out) == (0, cli("summary", "--format", "csv").stdout)
    assert digests(ipd.Store("other.duckdb").results()) == digests(small)
    assert run("plot", "--out", ".", "--figure", "phi", "--format", "pdf", **SET_FOR_OTHERS)[0] == 0
    assert Path("phi.pdf").read_bytes().startswith(b"%PDF")


def test_a_library_that_fails_on_a_variable_is_named_with_it():
    code, _, messages = run("list", NUMPY_MADVISE_HUGEPAGE="yes")
    assert code == 1
    assert "NumPy failed" in messages and "NUMPY_MADVISE_HUGEPAGE" in messages


def test_a_library_that_fails_on_its_file_is_named_with_it(small):
    Path("matplotlibrc").write_text("axes.formatter.use_locale: True")
    code, _, messages = run("plot", "--out", ".", LC_ALL="xx_YY.none")
    assert code == 1
    assert "Matplotlib failed: unsupported locale" in messages and "matplotlibrc" in messages


def test_an_error_outside_the_libraries_is_not_blamed_on_them(monkeypatch):
    monkeypatch.setenv("NPY_ANYTHING", "1")
    with pytest.raises(ZeroDivisionError), blaming_settings():
        divmod(1, 0)


def test_a_run_imports_no_library_that_it_can_do_without(small):
    words = ("simulate", "--tau", 1, "--mu", 0.5, "--realizations", 1, "--db", "new.duckdb")
    code, _, messages = run(*words, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in messages.splitlines()}
    assert code == 0 and "numba" in imported
    assert not imported & {"pandas.core", "alembic", "scipy.linalg", "matplotlib", "networkx"}


def test_a_plug_in_has_pandas_and_gets_its_files_closed():
    Path("mine.py").write_text(
        "import ipd, pandas\nnotes = open('notes', 'w')\nnotes.write('kept')\n"
        "ipd.strategy('MINE')(lambda opponent: 0)\n"
    )
    assert run("simulate", "--plugin", "mine.py", "--dry-run")[0] == 0
    assert Path("notes").read_text() == "kept"


def test_python_gets_the_same_logs_where_numbas_compiler_is_switched_off(small):
    Path("spec.toml").write_text(SMALL.to_toml())
    program = "import ipd; ipd.simulate('spec.toml', db='other.duckdb')"
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "NUMBA_DISABLE_JIT is ignored" in done.stderr, done.stderr
    assert digests(ipd.Store("other.duckdb").results()) == digests(small)
