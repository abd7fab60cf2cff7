import pytest
from helpers import simulate

import ipd
from ipd.plugins import registry

POPULATION = """play,rho,p_cc,p_cd,p_dc,p_dd,strategy,threshold,count
TFT,,,,,,FMD,0.5,2
GTFT,,,,,,FMC,0.3,2
WSLS,,,,,,FMD,0,2
ALLD,,,,,,FMC,0.125,2
,0.6,0.9,0.2,1,0,FR,0.7,2
,0.8,,,,,FMD,0.4,2
"""
RULES = """import ipd

@ipd.play("MAJORITY")
def majority(o):
    return o.cooperations >= o.defections

@ipd.refusal("WARY")
def wary(o, nerve=0.1):
    return max(0.0, 0.9 - nerve - o.perceived_ratio)
"""
KINDS = """label,rho,play,strategy,threshold,grace,mercy,trust,advice,refusal,nerve,count
</script><b>patient,0.9,,FR,,3,,,,,,2
merciful,0.9,,FR,,,0.5,,optimist,,,2
shy,0.8,,FMD,0.4,,,0.6,pessimist,,,2
median,0.6,,FMC,,,,,realist,,,1
pooler,,MAJORITY,FR,0.45,,,,pooled,,,2
wary,0.7,,FR,,,,,,WARY,0.2,2
bad,0.3,,FR,0,,,,,,,3
"""


@pytest.fixture(scope="session")
def open_model(tmp_path_factory):
    """Kinds under every rule of whether to play. In 1 all can meet, and 2 is on a network."""
    folder = tmp_path_factory.mktemp("open")
    (folder / "who.csv").write_text(KINDS)
    (folder / "rules.py").write_text(RULES)
    common = {"population": folder / "who.csv", "db": folder / "ipd.duckdb", "mu": 0.6, "seed": 5}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "_registered", {})
        ipd.load_plugin(folder / "rules.py")
        simulate(tau=12, realizations=1, **common)
        return simulate(network="ring:6", tau=20, realizations=1, **common).store


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    """Agents of every kind. Realization 1 has no noise, 2 some, and 3 all; 4 is on a network."""
    folder = tmp_path_factory.mktemp("varied")
    (folder / "who.csv").write_text(POPULATION)
    common = {"population": folder / "who.csv", "db": folder / "ipd.duckdb", "mu": 0.6, "seed": 3}
    common |= {"realizations": 1, "payoffs": "T=4.5,R=3,P=0.5,S=-1,W=0.25"}
    everyone = simulate(noise="0,0.2,1", tau=15, **common)
    network = simulate(noise=0.1, network="small-world:4,0.2", tau=40, **common)
    return {1: everyone, 2: everyone, 3: everyone, 4: network}


@pytest.fixture
def play(visit):
    def opened(replay, *rounds):
        page = visit(replay.to_html("page.html", *rounds))
        page.wait_for_function("window.replay")
        return page

    return opened
