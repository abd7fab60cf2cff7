import pytest
from helpers import simulate

POPULATION = """play,rho,p_cc,p_cd,p_dc,p_dd,strategy,threshold,count
TFT,,,,,,FMD,0.5,2
GTFT,,,,,,FMC,0.3,2
WSLS,,,,,,FMD,0,2
ALLD,,,,,,FMC,0.125,2
,0.6,0.9,0.2,1,0,FR,0.7,2
,0.8,,,,,FMD,0.4,2
"""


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
