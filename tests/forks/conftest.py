import shutil
from types import SimpleNamespace

import pytest
from helpers import rows, simulate

import ipd


@pytest.fixture(scope="session")
def _parent(tmp_path_factory):
    path = tmp_path_factory.mktemp("parent") / "parent.duckdb"
    settings = {"agents": 18, "rho": "0.2,0.6,0.9", "mu": 0.4, "tau": 8, "realizations": 2}
    store = simulate(name="parent", seed=3, db=path, **settings).store
    ((_, now, agent, lost),) = rows(
        store, "FROM forgets WHERE realization_id = 1 AND round > 600 ORDER BY ALL LIMIT 1"
    )
    known = store.perceptions(1, now, agent)["opponent"]
    return path, {"now": now, "agent": agent, "lost": lost, "known": known}


@pytest.fixture
def parent(_parent):
    """Two realizations of 18 agents and 1,224 rounds, and a forget in the first."""
    shutil.copy(_parent[0], "ipd.duckdb")
    store = ipd.Store()
    return SimpleNamespace(store=store, results=store.results("parent"), **_parent[1])
