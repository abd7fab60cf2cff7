"""What a fork costs, and how much its arms gain by sharing their chance."""

import shutil
from collections.abc import Iterator
from functools import partial
from statistics import median

import ipd
from benchmarks.cases import MEMORY, events_in, run
from benchmarks.measure import Cost, Row, in_turns, process

_AT = 50_000
# Whom the cooperators that forget at random shun, one for each.
_GRUDGES = f"""
    SELECT realization_id, {_AT} AS round, agent, min(opponent) AS opponent, 'forget' AS change
    FROM perceptions_at(1, {_AT}) p JOIN agents a USING (realization_id, agent)
    WHERE shuns(cooperations, defections, threshold) AND a.strategy = 'FR' AND a.rho > 0.5
    GROUP BY ALL ORDER BY ALL
"""
# Arms that share nothing would be independent, so their variances would add.
_SPREADS = """
    SELECT stddev(effect), sqrt(variance(a.payoff) + variance(b.payoff))
    FROM effects e
    JOIN fork_changes c ON c.realization_id = changed_id AND c.agent = e.agent
    JOIN agent_stats a ON a.realization_id = control_id AND a.agent = e.agent
    JOIN agent_stats b ON b.realization_id = changed_id AND b.agent = e.agent
    GROUP BY moment
"""


def forks(repeats: int) -> Iterator[Row]:
    """200 futures of 40,000 rounds from round 50,000 or so, at N = 126 and mu = 0.5"""
    run("--mu 0.5 --realizations 1", "parent.duckdb")
    (act,) = ipd.Store("parent.duckdb").sql(
        f"FROM forgets WHERE round >= {_AT} ORDER BY ALL LIMIT 1"
    )
    moment = f"--at {act['round']} --keep {act['agent']}:{act['forgotten']}"

    def fork() -> Cost:
        shutil.copy("parent.duckdb", "fork.duckdb")
        return process(f"fork 1 {moment} --futures 200 --rounds 40000 --seed 1 --db fork.duckdb")

    forked, plain = in_turns(repeats, fork, partial(run, "--mu 0.5 --realizations 152"))
    stored = events_in("fork.duckdb") - events_in("parent.duckdb")
    each = [1e9 * forked.seconds / stored, 1e9 * plain.seconds / events_in()]
    basis = f"{each[0]:.0f} ns against {each[1]:.0f} ns, in {forked.seconds:.1f} s"
    yield Row("time a stored event, fork / simulate", each[0] / each[1], basis, 1.5)
    yield Row("peak memory of fork, MB", forked.megabytes, most=MEMORY)

    store = ipd.Store("parent.duckdb")
    store.fork(moments=_GRUDGES, futures=30, rounds=39_375, seed=1, progress=False)
    spreads = [tuple(row.values()) for row in store.sql(_SPREADS)]
    shared, unshared = map(median, zip(*spreads, strict=True))
    ratios = [own / apart for own, apart in spreads]
    basis = f"{shared:.1f} against {unshared:.1f}; {len(ratios)} moments, at most {max(ratios):.2f}"
    yield Row("standard deviation of an effect, shared / unshared", median(ratios), basis, 0.25)
