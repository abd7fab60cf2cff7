"""Holds ipd-db against the Axelrod library: each player that `from_axelrod` takes, move for move,
the speed of machines, and the payoffs of the six built-in plays.

Needs: pip install axelrod. Run: python -m benchmarks.against_axelrod [moves] [speed] [payoffs]
"""

import sys
import tempfile
import time
from contextlib import suppress
from itertools import combinations, combinations_with_replacement

import axelrod
import numpy as np

import ipd

GAMES, MATCHES = 100, 1000
# Opponents that lead a player into states which the others may never reach.
COINS = 20
C, D = axelrod.Action.C, axelrod.Action.D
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


def payoffs(db: str) -> None:
    print(f"{MATCHES} matches of {GAMES} games for each pair of built-in plays")
    for noise in (0, 0.05):
        gaps, errors = [], []
        for pair in combinations_with_replacement(THEIRS, 2):
            a, b = ours(pair, noise, db), theirs(pair, noise)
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


def accepted() -> dict[str, axelrod.Player]:
    """The library's players that `from_axelrod` takes, by the names that it gives them."""
    players = {}
    for player in (kind() for kind in axelrod.all_strategies):
        with suppress(ipd.InputError):
            players[ipd.from_axelrod(player).name] = player
    return players


def tournament(plays: list[str | None], db: str, tau: int = GAMES) -> ipd.Results:
    """With no refusal and no forgetting, each pair has a match of its own. None flips a coin."""
    kinds = ({"play": play} if play else {"rho": 0.5} for play in plays)
    return ipd.simulate(
        population=[{"strategy": "FR", **kind} for kind in kinds],
        mu=1, threshold=0, tau=tau, realizations=1, seed=1, workers=1, db=db, progress=False,
    )  # fmt: skip


class Follower:
    """In place of a player's random numbers. Where chance decides, it gives the move of our log."""

    def __init__(self, player: axelrod.Player, moves: list[axelrod.Action]) -> None:
        self.player, self.moves, self.draws = player, moves, list[tuple[float, bool]]()
        player._random, player.set_seed = self, lambda _: None

    def random_choice(self, chance: float) -> axelrod.Action:
        if not 0 < chance < 1:
            return C if chance > 0 else D
        move = self.moves[len(self.player.history)]
        self.draws.append((chance, move == C))
        return move


def moves(db: str) -> None:
    players = accepted()
    print(f"{len(players)} of {len(axelrod.all_strategies)} players are taken")
    results = tournament(plays := [*players, *[None] * COINS], db)
    games, wrong, draws = 0, 0, {name: [] for name in players}
    matches = results.store.sql(f"""
        SELECT least(agent_a, agent_b) AS one, greatest(agent_a, agent_b) AS other,
            list(if(agent_a < agent_b, a_cooperated, b_cooperated) ORDER BY round) AS ones,
            list(if(agent_a < agent_b, b_cooperated, a_cooperated) ORDER BY round) AS others
        FROM games WHERE realization_id = {results.realizations()["id"][0]} GROUP BY ALL
    """)
    for row in matches:
        names = plays[row["one"]], plays[row["other"]]
        logged = [[C if did else D for did in row[side]] for side in ("ones", "others")]
        sides = [
            Follower(players[name].clone() if name else axelrod.MockPlayer(own), own)
            for name, own in zip(names, logged, strict=True)
        ]
        match = axelrod.Match([side.player for side in sides], len(logged[0]), reset=False)
        if match.play() != list(zip(*logged, strict=True)):
            print(f"  {names[0]} and {names[1]} play otherwise in Axelrod")
            wrong += 1
        games += len(logged[0])
        for name, side in zip(names, sides, strict=True):
            draws.get(name, []).extend(side.draws)
    print(f"{len(matches):,} matches of {games:,} games in all: {wrong} differ in a move")
    errors = [
        abs((did - chance).sum()) / np.sqrt(chance @ (1 - chance))
        for chance, did in (np.array(own).T for own in draws.values() if own)
    ]
    print(
        f"{len(errors)} players use chance, and cooperate as often as Axelrod's probabilities say, "
        f"to within {max(errors):.1f} standard errors"
    )
    if wrong or max(errors) > 4.5:
        raise SystemExit("ipd-db and Axelrod disagree.")


def speed(db: str) -> None:
    machines = {n: p for n, p in accepted().items() if isinstance(p, axelrod.FSMPlayer)}
    pairs = list(combinations(machines.values(), 2))
    started = time.process_time()
    for pair in pairs:
        axelrod.Match(pair, 10 * GAMES).play()
    slow = len(pairs) * 10 * GAMES / (time.process_time() - started)
    tournament(list(machines), db)
    started = time.process_time()
    rounds = tournament(list(machines), db, tau=10_000_000 // len(pairs)).spec.rounds
    fast = rounds / (time.process_time() - started)
    print(
        f"{len(machines)} machines, each against each, in games a second of CPU time: {fast:,.0f} "
        f"with every game stored, and {slow:,.0f} in Axelrod's Match: {fast / slow:.0f} to 1"
    )


def main() -> None:
    checks = {check.__name__: check for check in (moves, speed, payoffs)}
    if unknown := set(sys.argv[1:]) - set(checks):
        raise SystemExit(f"There is no check {min(unknown)}. Choose from {', '.join(checks)}.")
    print(f"Axelrod {axelrod.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or checks:
            checks[name](f"{folder}/{name}.duckdb")


if __name__ == "__main__":
    main()
