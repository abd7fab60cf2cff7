"""Follows a stored log through the plain rules, asserts that each event is lawful, and keeps the
books that the views are held against."""

from collections import Counter
from statistics import fmean

from .extensions import ReactiveAgent
from .open_model import OpenAgent
from .paper import Agent, play_round


class World:
    def __init__(self, results, realization, rules=None, **other_payoffs):
        """`rules` has the function of each rule of one's own, by name."""

        def table(name):
            return list(store.sql(f"FROM {name} WHERE realization_id = {realization}"))

        with results.store as store:
            self.spec = results.spec
            (self.cell,) = store.sql(
                "SELECT c.*, rounds FROM cells c JOIN realizations r ON cell_id = c.id "
                f"WHERE r.id = {realization}"
            )
            agents, edges, games, refusals, forgets, advice = map(
                table, ("agent_traits", "edges", "games", "refusals", "forgets", "advice")
            )
        stored = [*self.spec.payoffs, self.spec.payoffs.refusal]
        self.payoffs = dict(zip("TRPSW", stored, strict=True)) | other_payoffs
        self.rounds, self.agents = self.cell["rounds"], sorted(agents, key=lambda row: row["agent"])
        self.edges = {(row["agent_a"], row["agent_b"]) for row in edges}
        self.meetings = {row["round"]: row for row in games + refusals}
        self.forgets = {(row["round"], row["agent"]): row["forgotten"] for row in forgets}
        assert sorted(row["round"] for row in games + refusals) == [*range(1, self.rounds + 1)]
        assert len(self.forgets) == len(forgets)
        self.advice = {(row["round"], row["agent"]): row for row in advice}
        assert len(self.advice) == len(advice)
        self.rules, self.asked = rules or {}, set()
        self.players = [self._player(row) for row in self.agents]
        self.round = 0
        self.memory = [player.memory for player in self.players]
        self.stats = [Counter() for _ in self.agents]
        # For each eviction: the victim, and the entries that tied, by opponent.
        self.evictions = []
        # For each game and side: agent, opponent, both payoffs, whether it is part of a second
        # chance, and whether the opponent entered the memory with it.
        self.moves = []
        # For each move: the probability of cooperating, and whether the agent did.
        self.choices = []
        # By round and agent of the open model: the probability of refusing, and whether it did.
        self.decisions = {}
        self._grudges_lost, self._forgiven = set(), set()

    def _player(self, row):
        """The paper's own agent, wherever no rule beyond it applies."""
        published, noise = self.cell["ties"] == "published", self.cell["noise"]
        wary = [row[name] for name in ("grace", "mercy", "trust", "advice", "refusal")]
        if wary != [1, 0, 1, "none", None] or self.rules.keys() & {row["play"], row["strategy"]}:
            return OpenAgent(row, published, noise, self)
        reacts = {row[f"p_{game}"] for game in ("cc", "cd", "dc", "dd")} != {row["rho"]}
        if reacts or noise or row["threshold"] != 0.5:
            return ReactiveAgent(row, published, noise)
        return Agent(row["rho"], row["strategy"], row["memory_size"], published)

    def run_to(self, last):
        while self.round < last:
            self.round += 1
            self._meet(self.meetings[self.round])
        assert last < self.rounds or not self.forgets, "forgets that were not due"
        assert last < self.rounds or self.asked == self.advice.keys(), "advice that was not due"
        return self

    # What the rules leave to chance, as the log has it.

    def pair(self):
        a, b = self.meetings[self.round]["agent_a"], self.meetings[self.round]["agent_b"]
        assert a != b
        assert not self.edges or (min(a, b), max(a, b)) in self.edges
        return a, b

    def refuses(self, agent, probability):
        row = self.meetings[self.round]
        did = row.get("a_refused" if agent == row["agent_a"] else "b_refused", False)
        assert probability != (not did)
        self.decisions[self.round, agent] = probability, did
        return did

    def heard(self, agent, about, answers, ratio):
        row = self.advice[self.round, agent]
        assert (row["about"], row["answers"], row["ratio"]) == (about, answers, ratio)
        self.asked.add((self.round, agent))

    def cooperates(self, agent, probability):
        row = self.meetings[self.round]
        did = row["a_cooperated" if agent == row["agent_a"] else "b_cooperated"]
        assert probability != (not did)
        self.choices.append((probability, did))
        return did

    def victim(self, player, allowed):
        agent = self.players.index(player)
        victim = self.forgets.pop((self.round, agent))
        assert victim in allowed
        self.evictions.append((victim, self.allowed(agent)))
        self._grudges_lost -= {(agent, victim)}
        if player.shuns(victim):
            self._grudges_lost.add((agent, victim))
        self.stats[agent]["forgets"] += 1
        self.stats[victim]["times_forgotten"] += 1
        return victim

    # The books.

    def _meet(self, row):
        a, b = self.pair()
        sides = (("a", a, b), ("b", b, a))
        refusing = [self.players[agent].refuses(other) for _, agent, other in sides]
        assert refusing == [row.get("a_refused", False), row.get("b_refused", False)]
        assert any(refusing) == ("a_refused" in row)
        paid = play_round(self.players, self.round, self, **self.payoffs)
        for (side, agent, other), refused in zip(sides, refusing, strict=True):
            self.stats[agent].update(payoff=paid[agent], meetings=1, refusals_made=refused)
            self.stats[other].update(refusals_received=refused)
            if any(refusing):
                continue
            self.stats[agent].update(games=1, cooperations=row[f"{side}_cooperated"])
            entry = self.memory[agent].get(other)
            if new := entry is not None and entry.entered == self.round:
                self._forgiven -= {(agent, other)}
                self._forgiven |= self._grudges_lost & {(agent, other)}
            forgiven = (agent, other) in self._forgiven
            self.moves.append((agent, other, paid[agent], paid[other], forgiven, new))

    def allowed(self, agent):
        """Whom the agent's strategy may forget, with the round in which each entered."""
        return {o: self.memory[agent][o].entered for o in self.players[agent].may_forget()}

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

    def per_meeting(self, agent):
        stats = self.stats[agent]
        return stats["payoff"] / stats["meetings"] if stats["meetings"] else 0

    def advantage(self, group):
        everyone = range(len(self.agents))
        return fmean(map(self.per_meeting, group)) - fmean(map(self.per_meeting, everyone))
