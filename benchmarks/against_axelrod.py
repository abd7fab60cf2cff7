"""Plays every pair of the six plays in ipd-db and in the Axelrod library, and compares the payoffs.

Needs: pip install axelrod. Run: python -m benchmarks.against_axelrod
"""

import tempfile
from itertools import combinations_with_replacement

import axelrod
import numpy as np

import ipd

GAMES, MATCHES = 100, 1000
THEIRS = {
    "ALLC": axelrod.Cooperator,
    "ALLD": axelrod.Defector,
    "TFT": axelrod.TitForTat,
    "GTFT": axelrod.GTFT,
    "WSLS": axelrod.WinStayLoseShift,
    # Their Grudger remembers a defection for good. This one, like ours, knows the last game only.
    "GRIM": lambda: axelrod.MemoryOnePlayer((1, 0, 0, 0)),
}


def ours(pair: tuple[str, str], noise: float, db: str) -> np.ndarray:
    results = ipd.simulate(
        population=[{"play": play, "strategy": "FR"} for play in pair],
        mu=1, threshold=0, noise=noise, tau=GAMES, realizations=MATCHES, seed=1,
        db=db, progress=False,
    )  # fmt: skip
    paid = results.store.sql(f"""
        SELECT payoff_per_meeting FROM agent_stats JOIN realizations ON id = realization_id
        WHERE experiment_id = {results.id} ORDER BY id, agent
    """)
    return np.reshape(paid["payoff_per_meeting"], (-1, 2))


def theirs(pair: tuple[str, str], noise: float) -> np.ndarray:
    scores = []
    for seed in range(1, MATCHES + 1):
        match = axelrod.Match([THEIRS[play]() for play in pair], GAMES, noise=noise, seed=seed)
        match.play()
        scores.append(match.final_score_per_turn())
    return np.array(scores)


def main() -> None:
    print(f"Axelrod {axelrod.__version__}: {MATCHES} matches of {GAMES} games for each pair")
    with tempfile.TemporaryDirectory() as folder:
        for noise in (0, 0.05):
            gaps, errors = [], []
            for pair in combinations_with_replacement(THEIRS, 2):
                a, b = ours(pair, noise, f"{folder}/ipd.duckdb"), theirs(pair, noise)
                gaps += list(abs(a.mean(0) - b.mean(0)))
                errors += list(np.sqrt((a.var(0, ddof=1) + b.var(0, ddof=1)) / MATCHES))
            gap, error = np.array(gaps), np.array(errors)
            random = error > 1e-12
            print(
                f"noise {noise}: {(~random).sum()} payoffs leave nothing to chance, and differ by "
                f"{gap[~random].max(initial=0):.0e} at most; {random.sum()} differ by at most "
                f"{gap[random].max():.3f}, or {max(gap[random] / error[random]):.1f} "
                "standard errors"
            )


if __name__ == "__main__":
    main()
