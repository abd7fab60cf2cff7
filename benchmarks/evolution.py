"""What lineages and invasions cost."""

from collections.abc import Iterator
from functools import partial

from benchmarks.cases import MEMORY, run
from benchmarks.measure import Row, in_turns
from benchmarks.rules import ROOT, per_event
from ipd.model.updates import UPDATES

INVADERS = ROOT / "tests/expected/invader.csv"


def evolution(repeats: int) -> Iterator[Row]:
    """lineages at paper size, and many tiny ones"""
    evolve = partial(run, file="evolve.duckdb", command="evolve")
    bred, plain = in_turns(
        repeats,
        partial(evolve, "--mu 0.3,0.7 --realizations 5 --generations 30"),
        partial(run, "--mu 0.3,0.7 --realizations 150"),
    )
    yield per_event("time an event, evolve / simulate", bred, "evolve.duckdb", plain, 1.2)
    yield Row("peak memory of evolve, MB", bred.megabytes, f"in {bred.seconds:.1f} s", MEMORY)
    tiny = f"--population {INVADERS} --mu 0.5 --tau 1"
    for update in UPDATES:
        few, many = in_turns(
            repeats,
            partial(evolve, f"{tiny} --update {update} --realizations 1 --generations 50"),
            partial(evolve, f"{tiny} --update {update} --realizations 401 --generations 50"),
        )
        more = many.seconds - few.seconds
        basis = f"20,000 more, of 66 rounds, take {more:.1f} s"
        yield Row(f"ms for each tiny realization, {update}", more / 20, basis, 0.15)
    for lineages, generations in ((4000, 50), (4, 50_000)):
        cost = evolve(f"{tiny} --realizations {lineages} --generations {generations}")
        what = f"peak memory, {lineages:,} lineages of {generations:,} generations, MB"
        yield Row(what, cost.megabytes, f"against {many.megabytes:,.0f} for a tenth", MEMORY)


def invasion(repeats: int) -> Iterator[Row]:
    """the default invasion, and one ten times as large, which needs 4 GB of disk"""
    invade = partial(run, file="invade.duckdb", command="invade")
    # As many realizations of the same size, with the same strategies.
    alike = "--agents 42 --mu 0.5 --environment homogeneous --realizations 512"
    ours, plain = in_turns(repeats, partial(invade, ""), partial(run, alike))
    yield Row("seconds for invade", ours.seconds, most=60)
    yield per_event("time an event, invade / simulate", ours, "invade.duckdb", plain, 1.2)
    large, basis = invade("--realizations 50"), f"against {ours.megabytes:,.0f} for a tenth"
    yield Row("peak memory of invade, MB", large.megabytes, basis, MEMORY)
