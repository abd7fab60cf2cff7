"""The model, written plainly and slowly, in exact fractions. It follows a stored log."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction


@dataclass
class Entry:
    entered: int
    last: int = 0
    c: int = 0
    d: int = 0

    @property
    def t(self):
        return Fraction(self.c + 1, self.c + self.d + 2)


def lowest_goes(strategy, ties):
    published = ties == "published"
    return {
        "FR": lambda e: 0,
        "FMC": lambda e: -e.t,
        "FMD": lambda e: e.t,
        "FMU": lambda e: abs(float(e.t) - 0.5) if published else abs(e.t - Fraction(1, 2)),
        "FLP": lambda e: (e.c + e.d, e.t * published),
        "FMP": lambda e: (-e.c - e.d, -e.t * published),
        "FC": lambda e: e.t <= 0.5,
        "FD": lambda e: e.t > 0.5,
        "LRU": lambda e: e.last,
        "FIFO": lambda e: e.entered,
    }[strategy]


class World:
    """Asserts that each event is lawful, and keeps the books."""

    def __init__(self, results, realization):
        def table(name):
            return results.store.sql(f"FROM {name} WHERE realization_id = {realization}")

        self.spec = results.spec
        self.agents = sorted(table("agents"), key=lambda row: row["agent"])
        games, refusals, forgets = map(list, map(table, ("games", "refusals", "forgets")))
        self.meetings = {row["round"]: row for row in games + refusals}
        self.forgets = {(row["round"], row["agent"]): row["forgotten"] for row in forgets}
        assert sorted(row["round"] for row in games + refusals) == [*range(1, self.spec.rounds + 1)]
        assert len(self.forgets) == len(forgets)
        self.round = 0
        self.memory = [{} for _ in self.agents]
        self.stats = [Counter() for _ in self.agents]
        # For each eviction: the victim, and the entries that tied, by opponent.
        self.evictions = []
        # For each game and side: agent, opponent, both payoffs, whether it is part of a second
        # chance, and whether the opponent entered the memory with it.
        self.moves = []
        self._grudges_lost, self._forgiven = set(), set()

    def run_to(self, last):
        while self.round < last:
            self.round += 1
            self._meet(self.meetings[self.round])
        assert last < self.spec.rounds or not self.forgets, "forgets that were not due"
        return self

    def _refuses(self, agent, other):
        return other in self.memory[agent] and self.memory[agent][other].t <= 0.5

    def _meet(self, row):
        a, b = row["agent_a"], row["agent_b"]
        assert a != b
        refusing = (self._refuses(a, b), self._refuses(b, a))
        assert refusing == (row.get("a_refused", False), row.get("b_refused", False))
        assert any(refusing) == ("a_refused" in row)
        if any(refusing):
            for agent, other, refused in ((a, b, refusing[0]), (b, a, refusing[1])):
                self.stats[agent]["refusals_made"] += refused
                self.stats[other]["refusals_received"] += refused
            return
        self._play(a, b, row["a_cooperated"], row["b_cooperated"])
        self._play(b, a, row["b_cooperated"], row["a_cooperated"])

    def _play(self, agent, other, mine, theirs):
        t, r, p, s = self.spec.payoffs
        paid = {(True, True): r, (True, False): s, (False, True): t, (False, False): p}
        self.stats[agent].update(payoff=paid[mine, theirs], games=1, cooperations=mine)
        memory, room = self.memory[agent], self.agents[agent]["memory_size"]
        if room and other not in memory:
            if len(memory) == room:
                self._forget(agent)
            memory[other] = Entry(self.round)
            self._forgiven -= {(agent, other)}
            self._forgiven |= self._grudges_lost & {(agent, other)}
        if room:
            memory[other].c += theirs
            memory[other].d += not theirs
            memory[other].last = self.round
        forgiven = (agent, other) in self._forgiven
        self.moves.append(
            (
                agent,
                other,
                paid[mine, theirs],
                paid[theirs, mine],
                forgiven,
                room and memory[other].entered == self.round,
            )
        )

    def allowed(self, agent):
        """Whom the agent's strategy may forget, with the round in which each entered."""
        key = lowest_goes(self.agents[agent]["strategy"], self.spec.ties)
        scores = {other: key(entry) for other, entry in self.memory[agent].items()}
        lowest = min(scores.values())
        return {o: self.memory[agent][o].entered for o in scores if scores[o] == lowest}

    def _forget(self, agent):
        memory, victim = self.memory[agent], self.forgets.pop((self.round, agent))
        self.evictions.append((victim, self.allowed(agent)))
        assert victim in self.evictions[-1][1]
        self._grudges_lost -= {(agent, victim)}
        if memory.pop(victim).t <= 0.5:
            self._grudges_lost.add((agent, victim))
        self.stats[agent]["forgets"] += 1
        self.stats[victim]["times_forgotten"] += 1

    def perceptions(self):
        return sorted(
            (agent, other, entry.c, entry.d, float(entry.t))
            for agent, memory in enumerate(self.memory)
            for other, entry in memory.items()
        )

    def cooperators(self, strategy):
        return [a["agent"] for a in self.agents if a["strategy"] == strategy and a["rho"] > 0.5]

    def ratio(self, group):
        payoffs = [stats["payoff"] for stats in self.stats]
        return sum(payoffs[i] for i in group) / len(group) / (sum(payoffs) / len(payoffs))
