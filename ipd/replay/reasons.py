"""Why an agent moved or refused as it did, as far as the log tells."""

from functools import lru_cache
from typing import Any, NamedTuple

from ipd.display.text import cell_text
from ipd.model.perception import perceived_ratio
from ipd.model.play import REACTIONS, Play
from ipd.replay.agents import Traits, has_own_play
from ipd.replay.phrases import phrase
from ipd.replay.scene import Scene

# [situation][whether it cooperated]. The situations are the fields of `Play`.
Moves = tuple[tuple[str, str], ...]
STRANGER = 0


class Grounds(NamedTuple):
    """What the story adds to a refusal, by what the agent knew of the other."""

    known: str
    advised: str
    stranger: str


def after_game(cooperated: Any, opponent_cooperated: Any) -> Any:
    """The situation that a game leaves an agent in. Takes numbers or arrays."""
    return 4 - 2 * cooperated - opponent_cooperated


def is_too_low(traits: Traits, counts: tuple[int, int] | None) -> bool:
    """Whether the agent goes by its threshold, and the record is at or below it."""
    if counts is None or traits["refusal"]:
        return False
    return bool(perceived_ratio(*counts) <= traits["threshold"])


def is_shunned(traits: Traits, counts: tuple[int, int] | None) -> bool:
    return counts is not None and is_too_low(traits, counts) and sum(counts) >= traits["grace"]


def grounds(scene: Scene, traits: Traits) -> Grounds:
    if traits["refusal"]:
        return Grounds(*[phrase("by_own_refusal", rule=traits["refusal"])] * 3)
    threshold = phrase("threshold", threshold=cell_text(traits["threshold"]))
    return Grounds(
        known=threshold if scene.has_thresholds else "",
        advised=phrase("on_advice"),
        stranger=phrase("distrust", trust=cell_text(traits["trust"])),
    )


def moves(scene: Scene, traits: Traits) -> Moves:
    """What the story puts after each move that the agent can make."""
    noise = scene.cell["noise"]
    if has_own_play(traits):
        rule = phrase("by_own_play", play=traits["play"])
        why = f" ({phrase('before_noise', rule=rule) if noise else rule})"
        return ((why, why),) * len(Play._fields)
    # Of the paper's agents there is nothing to say: each move is a draw with rho.
    if not (scene.has_plays or noise):
        return (("", ""),) * len(Play._fields)
    return _moves(traits["play"] or "it", Play(*(traits[key] for key in Play._fields)), noise)


@lru_cache(1024)
def _moves(name: str, play: Play, noise: float) -> Moves:
    if len(set(play)) == 1:
        whens = [phrase("always")] * len(play)
    else:
        games = (phrase("after_game", moves=key.removeprefix("p_").upper()) for key in REACTIONS)
        whens = [phrase("with_stranger"), *games]
    return tuple(
        (f" ({_why(name, p, when, False, noise)})", f" ({_why(name, p, when, True, noise)})")
        for p, when in zip(play, whens, strict=True)
    )


def _why(play: str, chance: float, when: str, cooperated: bool, noise: float) -> str:
    """The log has a move as it came out, so a flip shows only where nothing else can be true."""
    is_certain = chance in (0, 1)
    kind = ("would_cooperate" if chance else "would_defect") if is_certain else "by_chance"
    rule = phrase(kind, play=play, chance=cell_text(chance), when=when)
    may_be_chosen = noise < 1 and chance != (not cooperated)
    may_be_flipped = noise > 0 and chance != cooperated
    if not may_be_chosen:
        return phrase("flipped" if may_be_flipped else "ruled_out", rule=rule)
    if may_be_flipped:
        return phrase("before_noise", rule=rule)
    return phrase("by_rule", play=play, when=when) if is_certain else rule
