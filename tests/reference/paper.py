"""The paper's rules. Whatever is left to chance comes from `chance`, which the tests answer from
a stored log: so that log must be one that these rules could have made."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass
class Entry:
    """What an agent remembers of one opponent."""

    entered: int
    last: int = 0
    c: int = 0  # the opponent's cooperations
    d: int = 0  # and its defections

    @property
    def t(self):
        """The perceived cooperation ratio."""
        return Fraction(self.c + 1, self.c + self.d + 2)


def lowest_goes(strategy, published):
    """The score by which a strategy forgets. `published` is the paper's own way with ties."""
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


class Agent:
    def __init__(self, rho, strategy, room, published):
        self.rho, self.strategy, self.room, self.published = rho, strategy, room, published
        self.memory = {}

    def shuns(self, other):
        return other in self.memory and self.memory[other].t <= 0.5

    def refuses(self, other):
        return self.shuns(other)

    def cooperativeness(self, other):
        return self.rho

    def may_forget(self):
        score = lowest_goes(self.strategy, self.published)
        lowest = min(map(score, self.memory.values()))
        return [other for other, entry in self.memory.items() if score(entry) == lowest]

    def remember(self, other, mine, theirs, now, chance):
        if self.room == 0:
            return
        if other not in self.memory and len(self.memory) == self.room:
            del self.memory[chance.victim(self, self.may_forget())]
        entry = self.memory.setdefault(other, Entry(entered=now))
        entry.c, entry.d, entry.last = entry.c + theirs, entry.d + (not theirs), now


def play_round(agents, now, chance, T, R, P, S, W=0):
    """Two agents meet. Returns what each is paid."""
    a, b = chance.pair()
    if agents[a].refuses(b) or agents[b].refuses(a):
        return {a: W, b: W}
    a_did = chance.cooperates(a, agents[a].cooperativeness(b))
    b_did = chance.cooperates(b, agents[b].cooperativeness(a))
    agents[a].remember(b, a_did, b_did, now, chance)
    agents[b].remember(a, b_did, a_did, now, chance)
    paid = {(True, True): R, (True, False): S, (False, True): T, (False, False): P}
    return {a: paid[a_did, b_did], b: paid[b_did, a_did]}
