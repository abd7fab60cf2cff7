"""Events and states in words."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from ipd.display.table import Table
from ipd.display.text import cell_text, counted
from ipd.replay import reasons
from ipd.replay.events import Advised, Counts, Event, Forgot, Played, Refused, after_seeing
from ipd.replay.groups import groups_of, ranking, scores
from ipd.replay.past import Rows
from ipd.replay.phrases import phrase
from ipd.replay.reasons import is_shunned, is_too_low
from ipd.replay.scene import Scene

_MOST_KINDS = 40


def opening_lines(scene: Scene) -> Iterator[str]:
    yield scene.title
    if scene.arm:
        yield from filter(None, (scene.arm.origin, scene.arm.all_changes))
    if scene.note or scene.payoffs.refusal:
        yield scene.note or f"The payoffs are {scene.payoffs}."
    yield phrase("key")
    if scene.has_plays:
        yield phrase("key_to_moves")


def _record(counts: Counts | None) -> str:
    if counts is None:
        return phrase("no_record")
    return phrase("record", c=counts[0], d=counts[1], t=f"{counts.perceived_ratio:.2f}")


class Narrator:
    """Tells events in their order.

    With `knows_past`, it is given all of them from round 1, and so can tell a first meeting from a
    second chance. Otherwise it needs the `last_games` before them, to explain a reaction.
    """

    def __init__(self, scene: Scene, knows_past: bool, last_games: Rows | None = None) -> None:
        self._scene, self._agents, self._knows_past = scene, scene.agents, knows_past
        self._flips = scene.arm.flips if scene.arm else []
        self._grudges_lost: set[tuple[int, int]] = set()
        self._last_advised: dict[int, int] = {}
        self._situations: dict[tuple[int, int], int] = {
            (who, whom): reasons.after_game(own, other)
            for who, whom, own, other in ([] if last_games is None else last_games.tolist())
        }

    def tell(self, event: Event) -> str:
        match event:
            case Advised():
                sentences = self._advice(event)
            case Played():
                sentences = self._game(event)
            case Refused():
                sentences = self._refusal(event)
            case Forgot():
                sentences = self._forget(event)
        return " ".join(filter(None, sentences))

    def _advice(self, event: Advised) -> Iterator[str]:
        traits, advisers = self._agents[event.agent], dict[Counts, list[str]]()
        self._last_advised[event.agent] = event.round
        for adviser, counts in sorted(event.answers, key=lambda a: (a[1].perceived_ratio, a[1])):
            advisers.setdefault(counts, []).append(str(adviser))
        answers = (
            phrase("answer", record=_record(counts), advisers=", ".join(names))
            for counts, names in advisers.items()
        )
        yield phrase(
            "asking",
            who=event.agent,
            whom=event.about,
            asked=len(event.asked),
            known=len(event.answers),
            answers="; ".join(answers),
        )
        # All its digits, if two would put it on the wrong side of the threshold.
        ratio = f"{event.ratio:.2f}"
        yield phrase(
            "advised_against" if event.refused else "advised_for",
            way=phrase(traits["advice"]),
            ratio=ratio if (float(ratio) < traits["threshold"]) == event.refused else event.ratio,
            threshold=cell_text(traits["threshold"]),
        )

    def _forget(self, event: Forgot) -> Iterator[str]:
        who, whom = event.agent, event.forgotten
        grudge = is_shunned(self._agents[who], event.knew)
        if grudge and self._knows_past:
            self._grudges_lost.add((who, whom))
        name = "forget_grudge" if grudge else "forget"
        yield phrase(name, who=who, whom=whom, record=_record(event.knew))

    def _mercy(self, who: int, whom: int, knew: Counts | None) -> str:
        return phrase("mercy", who=who, whom=whom) if is_shunned(self._agents[who], knew) else ""

    def _refusal(self, event: Refused) -> Iterator[str]:
        a, b, said, mercy = event.agent_a, event.agent_b, [], ""
        for who, whom, refused, knew in (
            (a, b, event.a_refused, event.a_knew),
            (b, a, event.b_refused, event.b_knew),
        ):
            if not refused:
                mercy = self._mercy(who, whom, knew)
                continue
            grounds = reasons.grounds(self._scene, self._agents[who])
            if knew:
                record, why = _record(knew), grounds.known
            else:
                advised = self._last_advised.get(who) == event.round
                record, why = phrase("stranger"), grounds.advised if advised else grounds.stranger
            said.append(phrase("refusing", who=who, whom=whom, record=record, grounds=why))
        yield phrase("mutual_refusal" if said[1:] else "refusal", one=said[0], other=said[-1])
        yield mercy
        if paid := self._scene.payoffs.refusal:
            yield phrase("refusal_pays", payoff=cell_text(paid))

    def _game(self, event: Played) -> Iterator[str]:
        a, b = event.agent_a, event.agent_b
        is_first = self._knows_past and (a, b) not in self._situations
        moves, chances, grudges = [], [], []
        for who, whom, own, other, payoff, knew in (
            (a, b, event.a_cooperated, event.b_cooperated, event.a_payoff, event.a_knew),
            (b, a, event.b_cooperated, event.a_cooperated, event.b_payoff, event.b_knew),
        ):
            yield self._mercy(who, whom, knew)
            pair, reacts = (who, whom), knew and self._scene.has_plays
            if (event.round, who) in self._flips:
                why = phrase("flipped_by_fork")
            else:
                situation = self._situations[pair] if reacts else reasons.STRANGER
                why = reasons.moves(self._scene, self._agents[who])[situation][own]
            name = "cooperation" if own else "defection"
            moves.append(phrase(name, who=who, why=why, payoff=cell_text(payoff)))
            if self._knows_past or self._scene.has_plays:
                self._situations[pair] = reasons.after_game(own, other)
            if pair in self._grudges_lost:
                self._grudges_lost.remove(pair)
                chances.append(phrase("second_chance", who=who, whom=whom))
            if self._agents[who]["memory_size"]:
                grudges.append(self._grudge(who, whom, knew, after_seeing(knew, other)))
        yield phrase("game", one=moves[0], other=moves[1])
        if is_first:
            yield phrase("first_meeting")
        yield from (*chances, *grudges)

    def _grudge(self, who: int, whom: int, knew: Counts | None, now: Counts) -> str:
        """What a game has made of one side's grudge."""
        traits = self._agents[who]
        if (shuns := is_shunned(traits, now)) != is_shunned(traits, knew):
            return phrase("grudge" if shuns else "grudge_ends", who=who, whom=whom)
        if is_too_low(traits, now) and not shuns:
            return phrase("grace", who=who, whom=whom, games=sum(now), grace=traits["grace"])
        return ""


def closing_lines(
    scene: Scene, round_: int, stats: Table, named: Sequence[int], memories: Rows
) -> Iterator[str]:
    """Where things stand: for the named agents, whose `memories` are given, or for all."""
    games, forgets = sum(stats["games"]) // 2, sum(stats["forgets"])
    yield ""
    yield (
        f"After round {round_}, in all: {counted(games, 'game')}, "
        f"{counted(round_ - games, 'refused round')}, {counted(forgets, 'forget')}."
    )
    if not named:
        yield from _group_lines(scene, stats)
    for who in named:
        traits, played = scene.agents[who], stats["games"][who]
        known = {b: Counts(c, d) for a, b, c, d in memories.tolist() if a == who}
        paid_for = [counted(played, "game")]
        if scene.payoffs.refusal:
            paid_for.append(counted(stats["meetings"][who] - played, "refused round"))
        yield phrase(
            "standing_by_rule" if traits["refusal"] else "standing",
            agent=phrase("agent", who=who, traits=scene.summary(traits)),
            payoff=cell_text(stats["payoff"][who]),
            rounds=" and ".join(paid_for),
            known=len(known),
            shunned=sum(is_shunned(traits, counts) for counts in known.values()),
            rule=traits["refusal"],
        )
        for whom in set(named) - {who}:
            grudge = "opinion_mercy" if traits["mercy"] else "opinion_grudge"
            name = grudge if is_shunned(traits, known.get(whom)) else "opinion"
            record, mercy = _record(known.get(whom)), cell_text(traits["mercy"])
            yield f"  {phrase(name, whom=whom, record=record, mercy=mercy)}"


def _group_lines(scene: Scene, stats: Table) -> Iterator[str]:
    every, payoffs = groups_of(scene), stats["payoff"]
    groups = ranking(every, stats, _MOST_KINDS) if scene.has_kinds else every
    phi = "phi" if scene.has_kinds else "phi of cooperators"
    measure, values = scores(groups, stats)
    if scene.has_kinds:
        yield f"The kinds, from the highest {measure}:"
    for place, (group, score) in enumerate(zip(groups, values, strict=True)):
        if place == _MOST_KINDS // 2 and len(every) > len(groups):
            yield f"  ... {counted(len(every) - len(groups), 'more kind')} ..."
        if score is None:
            said = "undefined"
        else:
            said = f"{score:.3f}" if measure == "phi" else f"undefined, advantage {score:.3f}"
        mean = fmean(payoffs[agent] for agent in group.everyone)
        yield f"  {group.name}: mean payoff {mean:.6g}, {phi} {said}"
