"""Grace, mercy, trust, advice, and rules of a user's own, which are called as plain Python."""

import inspect
from fractions import Fraction
from statistics import median

from .extensions import ReactiveAgent
from .paper import Entry

ADVICE = {
    "optimist": lambda answers: max(e.t for e in answers),
    "pessimist": lambda answers: min(e.t for e in answers),
    "realist": lambda answers: median(float(e.t) for e in answers),
    "pooled": lambda answers: Fraction(
        sum(e.c for e in answers) + 1, sum(e.c + e.d for e in answers) + 2
    ),
}


class Known:
    """What a rule is given. `history` has whether each side cooperated, own move first."""

    def __init__(self, entry, history, now):
        self.cooperations, self.defections, self.games = entry.c, entry.d, entry.c + entry.d
        self.entered, self.last_game, self.now = entry.entered, entry.last, now
        self.perceived_ratio, self.history = float(entry.t), history

    def defected(self, k):
        return k <= len(self.history) and not self.history[-k][1]

    def i_defected(self, k):
        return k <= len(self.history) and not self.history[-k][0]


def machine(rows, first_state, first_move):
    """A play that runs the machine from its start over the opponent's moves."""
    table = {(state, seen): (after, move) for state, seen, after, move in rows}

    def play(known):
        state, move = first_state, first_move
        for _, theirs in known.history:
            state, move = table[state, "DC"[theirs]]
        return move == "C"

    return play


class OpenAgent(ReactiveAgent):
    def __init__(self, row, published, noise, world):
        super().__init__(row, published, noise)
        self.world, self.history = world, {}

    def own(self, decision, other):
        """What its own rule for a decision says of an opponent."""
        rule = self.world.rules[self.row[decision]]
        names = list(inspect.signature(rule).parameters)[1:]
        given = {name: self.row[name] for name in names if self.row[name] is not None}
        history = self.history[other] if other in self.memory else []
        known = Known(self.memory.get(other, Entry(entered=0)), history, self.world.round)
        return float(rule(known, **given))

    def shuns(self, other):
        if self.row["refusal"] is not None:
            return None
        return super().shuns(other) and len(self.history[other]) >= self.row["grace"]

    def reluctance(self, other):
        """The probability that it refuses."""
        if self.row["refusal"] is not None:
            return self.own("refusal", other)
        if other in self.memory:
            return 1 - self.row["mercy"] if self.shuns(other) else 0
        memories = [self.world.memory[known] for known in self.memory]
        answers = [memory[other] for memory in memories if other in memory]
        if answers and self.row["advice"] != "none":
            ratio = float(ADVICE[self.row["advice"]](answers))
            self.world.heard(self.row["agent"], other, len(answers), ratio)
            return int(ratio < self.row["threshold"])
        return 1 - self.row["trust"]

    def refuses(self, other):
        return self.world.refuses(self.row["agent"], self.reluctance(other))

    def cooperativeness(self, other):
        if self.row["play"] not in self.world.rules:
            return super().cooperativeness(other)
        chosen = self.own("play", other)
        return chosen * (1 - self.noise) + (1 - chosen) * self.noise

    def may_forget(self):
        if self.strategy not in self.world.rules:
            return super().may_forget()
        scores = {other: self.own("strategy", other) for other in self.memory}
        return [other for other in scores if scores[other] == min(scores.values())]

    def remember(self, other, mine, theirs, now, chance):
        earlier = self.history[other] if other in self.memory else []
        super().remember(other, mine, theirs, now, chance)
        self.history[other] = [*earlier, (mine, theirs)]
