from types import SimpleNamespace

import pytest
from helpers import rows, simulate


@pytest.fixture
def parent():
    """One realization of 18 agents and 1,224 rounds, and a moment in it for each change."""
    results = simulate(
        name="parent", seed=3, agents=18, rho="0.2,0.6,0.9", mu=0.4, tau=8, realizations=2
    )
    store = results.store
    ((now, agent, lost),) = rows(
        store,
        "SELECT round, agent, forgotten FROM forgets WHERE realization_id = 1 AND round > 600 "
        "ORDER BY ALL LIMIT 1",
    )
    known = store.perceptions(1, now, agent)["opponent"]
    return SimpleNamespace(
        results=results, store=store, now=now, agent=agent, lost=lost, known=known
    )
