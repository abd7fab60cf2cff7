"""An arm of a fork, played plainly from the rules: a dictionary for each agent's memory.

It is given the meetings, and shares with the product only the definition of the hashed draws.
"""

import hashlib
import json
from statistics import median

REFUSAL, MOVE, TIE = range(3)
WORD = 2**64
SCORES = {
    "FR": lambda o: 0,
    "FMC": lambda o: -ratio(o),
    "FMD": lambda o: ratio(o),
    "FMU": lambda o: abs(ratio(o) - 0.5),
    "FLP": lambda o: (o["c"] + o["d"], ratio(o)),
    "FMP": lambda o: (-o["c"] - o["d"], -ratio(o)),
    "FC": lambda o: o["c"] <= o["d"],
    "FD": lambda o: o["c"] > o["d"],
    "LRU": lambda o: o["last"],
    "FIFO": lambda o: o["entered"],
}


def ratio(known):
    return (known["c"] + 1) / (known["c"] + known["d"] + 2)


def mixed(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % WORD
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % WORD
    return bits ^ bits >> 31


class Arm:
    """`agents` are rows of `agent_traits`. Its events end in `games`, `refusals` and `forgets`."""

    def __init__(self, agents, noise, seed, parent_digest, at, future):
        self.agents, self.noise, self.at = agents, noise, at
        text = json.dumps(["fork", seed, parent_digest, at, future])
        key = hashlib.sha256(hashlib.sha512(text.encode()).digest()).digest()
        self.key = [int.from_bytes(key[i : i + 8], "little") for i in (0, 8)]
        self.memory = [{} for _ in agents]
        self.games, self.refusals, self.forgets = [], [], []

    def bits(self, now, agent, purpose, about=0):
        first = mixed(self.key[0] ^ (now << 32 | agent << 8 | purpose)) ^ self.key[1]
        return mixed((first + about * 0x9E3779B97F4A7C15) % WORD)

    def happens(self, now, agent, purpose, chance):
        return self.bits(now, agent, purpose) >> 11 < chance * 2**53

    def follow(self, games, refusals, forgets, changes):
        """The stored past, with the changes, which are (agent, change, opponent)."""
        self.refusals += [row for row in refusals if row[0] <= self.at]
        victims = {(now, agent): other for now, agent, other in forgets}
        for now, a, b, a_did, b_did in (row for row in games if row[0] <= self.at):
            due = changes if now == self.at else []
            a_did ^= (a, "flip", None) in due
            b_did ^= (b, "flip", None) in due
            for agent in (agent for agent in (a, b) if (now, agent) in victims):
                victim = victims[now, agent]
                if (agent, "keep", victim) in due:
                    victim = self.victim(now, agent, spared=victim)
                self.forget(now, agent, victim)
            self.enter(now, a, b, a_did, b_did)
        for agent, change, other in changes:
            if change == "forget" and other in self.memory[agent]:
                self.forget(self.at, agent, other)

    def play(self, meetings):
        for now, a, b in meetings:
            refusing = self.refuses(now, a, b), self.refuses(now, b, a)
            if any(refusing):
                self.refusals.append((now, a, b, *refusing))
                continue
            moves = self.moves(now, a, b), self.moves(now, b, a)
            for agent, other in ((a, b), (b, a)):
                memory = self.memory[agent]
                if other not in memory and 0 < self.agents[agent]["memory_size"] == len(memory):
                    self.forget(now, agent, self.victim(now, agent))
            self.enter(now, a, b, *moves)

    def victim(self, now, agent, spared=None):
        memory, score = self.memory[agent], SCORES[self.agents[agent]["strategy"]]
        return min(
            (other for other in memory if other != spared),
            key=lambda other: (score(memory[other]), self.bits(now, agent, TIE, other)),
        )

    def forget(self, now, agent, other):
        del self.memory[agent][other]
        self.forgets.append((now, agent, other))

    def enter(self, now, a, b, a_did, b_did):
        self.games.append((now, a, b, a_did, b_did))
        for agent, other, mine, theirs in ((a, b, a_did, b_did), (b, a, b_did, a_did)):
            if self.agents[agent]["memory_size"]:
                known = self.memory[agent].setdefault(other, {"c": 0, "d": 0, "entered": now})
                known["c" if theirs else "d"] += 1
                known.update(last=now, game="dc"[mine] + "dc"[theirs])

    def refuses(self, now, agent, other):
        me, known = self.agents[agent], self.memory[agent].get(other)
        if known:
            shuns = known["c"] + known["d"] >= me["grace"] and ratio(known) <= me["threshold"]
            return shuns and self.happens(now, agent, REFUSAL, 1 - me["mercy"])
        heard = [
            ratio(self.memory[k][other]) for k in self.memory[agent] if other in self.memory[k]
        ]
        if me["advice"] != "none" and heard:
            weigh = {"optimist": max, "pessimist": min, "realist": median}[me["advice"]]
            return weigh(heard) < me["threshold"]
        return self.happens(now, agent, REFUSAL, 1 - me["trust"])

    def moves(self, now, agent, other):
        me, known = self.agents[agent], self.memory[agent].get(other)
        chosen = me[f"p_{known['game']}"] if known else me["rho"]
        return self.happens(now, agent, MOVE, chosen * (1 - self.noise) + (1 - chosen) * self.noise)
