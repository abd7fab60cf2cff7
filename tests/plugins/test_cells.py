import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ipd
from ipd.plugins.registry import available_plugins, required_plugins

HELPER = "import math\nW = 2\ndef bent(x):\n    return math.sqrt(x) * W\n"
STRATEGY = """import ipd
@ipd.strategy("MINE")
def mine(opponent):
    # A remark.
    return bent(opponent.defections)
"""
NOTEBOOK = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
from ipd.model.opponent import fingerprint
from ipd.plugins.older import older_parts
from ipd.plugins.registry import Plugin, available_plugins, required_plugins
shell, sources = InteractiveShell.instance(), []
for cells in json.load(sys.stdin):
    for cell in cells:
        shell.run_cell(cell, store_history=True).raise_error()
    sources.append(available_plugins(["MINE"])["MINE"].source)
score = shell.user_ns["mine"]
parts = older_parts(score, lambda module: module == "__main__", history=False)
older = Plugin("MINE", score, "\\n".join([*parts, fingerprint(score)]))
assert "# RETURN_VALUE" in older.source
assert required_plugins({("strategy", "MINE"): ""}, {"MINE": older.hash}) == {"MINE": older}
json.dump(sources, open("sources.json", "w"))
"""


def test_a_strategy_from_a_timed_cell_is_the_one_from_a_plain_cell_or_a_file():
    changed = STRATEGY.replace("defections", "cooperations")
    notebooks = [
        [HELPER, STRATEGY],
        [f"%%time\n{HELPER}", f"%%time\n\n{STRATEGY}%pwd\n", "%%time\nx = 1"],
        [f"%%capture\n%%time\n{HELPER}{STRATEGY}"],
        [f"%%time\n{changed}"],
    ]
    subprocess.run(
        [sys.executable, "-c", NOTEBOOK],
        input=json.dumps(notebooks).encode(),
        env=os.environ | {"IPYTHONDIR": "ipython"},
        check=True,
    )
    *same, other = json.loads(Path("sources.json").read_text())
    Path("mine.py").write_text(HELPER + STRATEGY)
    ipd.load_plugin("mine.py")
    assert same == [available_plugins(["MINE"])["MINE"].source] * 3
    assert "bent(opponent.cooperations)" in other


def test_a_plugin_is_found_under_the_home_folder(monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    Path("mine.py").write_text(HELPER + STRATEGY)
    assert ipd.load_plugin("~/mine.py") == ["MINE"]
    with pytest.raises(ipd.InputError, match="File name too long"):
        ipd.load_plugin("x" * 300)


def test_python_users_are_not_sent_to_a_flag():
    with pytest.raises(ipd.InputError, match="load_plugin"):
        required_plugins({("strategy", "MINE"): ""}, {"MINE": "3fa9"})
