"""Rules of a user's own. They are defined once for all tests, since each takes time to compile."""

import reference

import ipd
from ipd.plugins import registry

# Gets even once, and answers a third defection in a row by defecting until it is met halfway.
SULKER = [
    ("calm", "C", "calm", "C"),
    ("calm", "D", "even", "D"),
    ("even", "C", "calm", "C"),
    ("even", "D", "patient", "C"),
    ("patient", "C", "calm", "C"),
    ("patient", "D", "sulking", "D"),
    ("sulking", "C", "patient", "D"),
    ("sulking", "D", "sulking", "D"),
]


def oldest_friend(known):
    return known.entered + (2**40 if known.defections > known.cooperations else 0)


def fading(known, patience=0.5):
    return known.perceived_ratio + patience * known.last_game / 1000


def two_tats(known):
    return 0 if known.defected(1) and known.defected(2) else 1


def majority(known):
    return known.defections <= known.cooperations


def wary(known):
    return known.games and 1 - known.perceived_ratio


def contrite(known, hope=0.75):
    """Reads every field, and the oldest move that is kept."""
    if not known.games:
        return hope if known.now % 2 else 1 - known.entered - known.last_game
    if known.i_defected(2) or known.defected(32):
        return (known.now - known.entered) % 2
    return known.i_defected(1) or not known.defected(1) or (known.now - known.last_game) % 3 == 0


FUNCTIONS = {
    "FOC": (ipd.strategy, oldest_friend),
    "FADE": (ipd.strategy, fading),
    "TWO_TATS": (ipd.play, two_tats),
    "MAJORITY": (ipd.play, majority),
    "CONTRITE": (ipd.play, contrite),
    "WARY": (ipd.refusal, wary),
}
# As the plain implementation takes them.
PLAIN = {name: function for name, (_, function) in FUNCTIONS.items()}
PLAIN["SULKER"] = reference.machine(SULKER, "calm", "C")


def load():
    for name, (decorator, function) in FUNCTIONS.items():
        decorator(name)(function)
    ipd.machine("SULKER", SULKER, "calm", "C")


def unload():
    registry._registered.clear()
