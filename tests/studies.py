"""One store with a small experiment of each kind, and a plain count of what its agents earned."""

import functools
import shutil
from collections import Counter, defaultdict
from statistics import fmean

from helpers import rows, simulate

import ipd

PLAYS = [
    {"play": play, "strategy": strategy, "count": 2}
    for play in ("ALLD", "TFT", "WSLS")
    for strategy in ("FMC", "FMD")
]
INVADER = [
    {"rho": 0.9, "strategy": "FMD", "count": 2},
    {"rho": 0.9, "strategy": "FMC", "count": 4},
    {"rho": 0.1, "strategy": "FMC", "count": 2},
]


@functools.cache
def _build(folder):
    common = {"db": folder / "studies.duckdb", "seed": 3, "progress": False}
    coins = {"agents": 12, "rho": "0.1,0.9", "strategies": "FR,FMC,FMD"}
    options = {"mu": "0.25,0.5,0.75", "realizations": 4, "db": common["db"], "seed": 3}
    both = "heterogeneous,homogeneous"
    simulate(name="sweep", environment=both, tau="5,40", noise="0,0.1", **coins, **options)
    simulate(name="plays", population=PLAYS, tau=10, noise=0.05, **options)
    lineages = {"mu": "0.25,0.5,0.75", "tau": 4, **common}
    ipd.evolve(
        name="traits", inherit="strategy,rho", generations=8, realizations=3, **coins, **lineages
    )
    ending = {"population": INVADER, "until_fixed": True, "realizations": 10, **lineages}
    ipd.evolve(name="cut-short", generations=5, **ending)
    ipd.evolve(name="all-fixed", generations=500, **ending)
    return common["db"]


def studies(tmp_path_factory):
    """As this test's own ipd.duckdb."""
    shutil.copy(_build(tmp_path_factory.getbasetemp()), "ipd.duckdb")
    return ipd.Store()


def counted_advantages(store, where, group, t=5, r=3, p=1, s=0, w=0):
    """By `group(strategy, rho, play)`, a list with one advantage for each chosen realization."""
    chosen = f"""realization_id IN (
        SELECT r.id FROM realizations r JOIN (SELECT id AS cell_id, tau, noise FROM cells)
        USING (cell_id) WHERE {where})"""
    pay = {(True, True): r, (True, False): s, (False, True): t, (False, False): p}
    paid, met = Counter(), Counter()
    columns = "realization_id, agent_a, agent_b"
    for id_, a, b, x, y in rows(
        store,
        f"SELECT {columns}, a_cooperated, b_cooperated FROM games WHERE {chosen} "
        f"UNION ALL SELECT {columns}, NULL, NULL FROM refusals WHERE {chosen}",
    ):
        for agent, moves in ((a, (x, y)), (b, (y, x))):
            paid[id_, agent] += pay.get(moves, w)
            met[id_, agent] += 1
    groups = defaultdict(lambda: defaultdict(list))
    for id_, agent, *traits in rows(
        store, f"SELECT realization_id, agent, strategy, rho, play FROM agents WHERE {chosen}"
    ):
        for key in ("all", group(*traits)):
            groups[key][id_].append(paid[id_, agent] / max(met[id_, agent], 1))
    everyone = groups.pop("all")
    return {
        key: [fmean(own[id_]) - fmean(everyone[id_]) for id_ in sorted(own)]
        for key, own in groups.items()
        if key
    }


def cooperators(strategy, rho, play):
    return strategy if rho > 0.5 else None
