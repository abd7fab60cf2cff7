"""One object of each public class, made by whichever release `import ipd` finds."""

import gzip
import pickle
from pathlib import Path

import sqlalchemy as sa

import ipd

SIZES = {"seed": 1, "mu": "0.25,0.5", "tau": 8, "realizations": 2}
POPULATION = "rho,strategy,count,memory_size\n0.9,FMD,4,2\n0.1,FR,4,\n"


def specs():
    Path("own.csv").write_text(POPULATION)
    found = {
        "spec": ipd.Spec(name="é", agents=8, rho="0.1,0.9", strategies="FR,FMD", **SIZES),
        "population": ipd.Spec(population="own.csv", payoffs="T=4.5,R=3,P=1/3,S=-1", **SIZES),
    }
    if hasattr(ipd, "evolve"):
        plays = [{"play": play, "strategy": "FR", "count": 4} for play in ("GTFT", "WSLS")]
        swept = {"threshold": "0.4,0.5", "noise": 0.05, "payoffs": "W=1", "network": "ring:4"}
        Path("edges.csv").write_text("".join(f"{a},{(a + 1) % 8}\n" for a in range(8)))
        found["rules"] = ipd.Spec(population=plays, **swept, **SIZES)
        found["evolution"] = found["spec"].replace(generations=3, mutation=0.1, network="edges.csv")
    return found


def objects():
    found = specs()
    results = ipd.simulate(found["spec"], db="s.duckdb", progress=False)
    store, replay = results.store, results.store.replay(1)
    with store.session() as session:
        found["agent"] = session.scalars(sa.select(ipd.Agent).order_by(ipd.Agent.agent)).first()
    return found | {
        "table": store.sql("SELECT agent, rho, strategy, payoff FROM agent_stats ORDER BY ALL"),
        "payoffs": found["population"].payoffs,
        "estimate": ipd.estimate(found["spec"]),
        "events": list({type(event): event for event in replay.events()}.values()),
        "state": replay.seek(50),
        "verification": results.verify(progress=False),
        "fault": ipd.Fault(1, 2, "digest", "It differs."),
        "comparison": results.compare(results),
        "error": ipd.StoreBusyError("It is in use."),
        "store": store,
        "results": results,
    }


def write(folder):
    each = {name: pickle.dumps(one, 4) for name, one in objects().items()}
    (folder / "pickles.gz").write_bytes(gzip.compress(pickle.dumps(each, 4), mtime=0))


def read(folder):
    """Each object's own pickle, by its name."""
    return pickle.loads(gzip.decompress((folder / "pickles.gz").read_bytes()))
