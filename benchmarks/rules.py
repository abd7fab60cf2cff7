"""What the rules beyond the paper cost, and whether the paper's own sweep pays for them."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import ipd
from benchmarks.cases import MEMORY, PAPER, events_in, run
from benchmarks.measure import Cost, Row, in_turns, process, ratio

# The last release that had the paper's rules alone.
FIRST_RELEASE = "c44299a"
ROOT = Path(__file__).parent.parent
GRID = "--mu 0.1,0.3,0.5,0.7,0.9"
INVADERS = ROOT / "tests/expected/invader.csv"


def _per_event(what: str, ours: Cost, db: str, other: Cost, most: float) -> Row:
    each = [1e9 * ours.seconds / events_in(db), 1e9 * other.seconds / events_in()]
    return Row(what, each[0] / each[1], " against ".join(f"{ns:.0f} ns" for ns in each), most)


def release(repeats: int) -> Iterator[Row]:
    """294 paper-size realizations, against the first release. It needs a clone of the repository"""
    Path("old").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
    subprocess.run(["tar", "-x", "-C", "old"], input=archive, check=True)
    for folder in ("cli", "migrations"):
        shutil.move(f"old/{folder}", "old/ipd")
    start = "import sys; sys.path.insert(0, 'old'); from ipd.cli.main import main; main()"

    def old(flags: str) -> Cost:
        Path("old.duckdb").unlink(missing_ok=True)
        return process(f"simulate --seed 1 {flags} --db old.duckdb", [sys.executable, "-c", start])

    old("--tau 1")
    costs = in_turns(repeats, partial(run, f"{PAPER} 2"), partial(old, f"{PAPER} 2"))
    yield ratio("simulate, now / first release", *costs, 1.03)
    logs = (ipd.Store(db).results().realizations()["digest"] for db in ("ipd.duckdb", "old.duckdb"))
    yield Row("digests that differ", sum(a != b for a, b in zip(*logs, strict=True)), most=0)


def rules(repeats: int) -> Iterator[Row]:
    """time an event under each new rule, against the paper's rules: 150 realizations, N = 126"""
    plays = ("ALLC", "ALLD", "TFT", "GTFT", "WSLS", "GRIM")
    rows = (f"{play},{way},7\n" for play in plays for way in ("FMC", "FMD", "FLP"))
    Path("plays.csv").write_text("play,strategy,count\n" + "".join(rows))
    flags = {
        "tolerance": "--threshold 0.3",
        "noise": "--noise 0.05",
        "plays": "--population plays.csv",
        "network": "--network ring:42 --tau 90",
        "all": "--population plays.csv --threshold 0.3 --noise 0.05",
    }
    flags["all"] += " --network small-world:42,0.1 --tau 90"
    size = f"{GRID} --realizations 30"
    runs = (partial(run, f"{size} {more}", f"{name}.duckdb") for name, more in flags.items())
    plain, *costs = in_turns(repeats, partial(run, size), *runs)
    for name, cost in zip(flags, costs, strict=True):
        yield _per_event(name, cost, f"{name}.duckdb", plain, 1.5)


def ring(_: int) -> Iterator[Row]:
    """50,400 agents on a ring of degree 8: one realization of 6 million rounds"""
    costs = {"simulate": run("--agents 50400 --network ring:8 --mu 0.5 --realizations 1")}
    costs |= {words: process(words) for words in ("verify", "summary")}
    for name, cost in costs.items():
        yield Row(f"peak memory of {name}, MB", cost.megabytes, f"in {cost.seconds:.1f} s", MEMORY)


def evolution(repeats: int) -> Iterator[Row]:
    """lineages at paper size, and many tiny ones"""
    evolve = partial(run, file="evolve.duckdb", command="evolve")
    bred, plain = in_turns(
        repeats,
        partial(evolve, "--mu 0.3,0.7 --realizations 5 --generations 30"),
        partial(run, "--mu 0.3,0.7 --realizations 150"),
    )
    yield _per_event("time an event, evolve / simulate", bred, "evolve.duckdb", plain, 1.2)
    yield Row("peak memory of evolve, MB", bred.megabytes, f"in {bred.seconds:.1f} s", MEMORY)
    tiny = f"--population {INVADERS} --mu 0.5 --tau 1"
    few, many = in_turns(
        repeats,
        partial(evolve, f"{tiny} --realizations 1 --generations 50"),
        partial(evolve, f"{tiny} --realizations 401 --generations 50"),
    )
    basis = f"20,000 more, of 66 rounds, take {many.seconds - few.seconds:.1f} s"
    yield Row("ms for each tiny realization", (many.seconds - few.seconds) / 20, basis, 0.5)
    for lineages, generations in ((4000, 50), (4, 50_000)):
        cost = evolve(f"{tiny} --realizations {lineages} --generations {generations}")
        what = f"peak memory, {lineages:,} lineages of {generations:,} generations, MB"
        yield Row(what, cost.megabytes, f"against {many.megabytes:,.0f} for a tenth", MEMORY)
