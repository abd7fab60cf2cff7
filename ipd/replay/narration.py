"""Events and states in words."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from ipd.display.table import Table
from ipd.display.text import cell_text, counted
from ipd.model.perception import shuns
from ipd.replay import cast
from ipd.replay.events import Counts, Event, Forgot, Played, Refused, after_seeing
from ipd.replay.past import Rows
from ipd.replay.phrases import phrase
from ipd.replay.scene import Scene


def opening_lines(scene: Scene) -> Iterator[str]:
    yield scene.title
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
        self._scene, self._agents, self._knows_past = scene, cast.rows_of(scene), knows_past
        self._grudges_lost: set[tuple[int, int]] = set()
        self._situations: dict[tuple[int, int], int] = {
            (who, whom): cast.after_game(own, other)
            for who, whom, own, other in ([] if last_games is None else last_games.tolist())
        }

    def tell(self, event: Event) -> str:
        if isinstance(event, Forgot):
            return self._forget(event)
        return self._refusal(event) if isinstance(event, Refused) else self._game(event)

    def _shuns(self, agent: int, counts: Counts | None) -> bool:
        return counts is not None and shuns(*counts, self._agents[agent]["threshold"])

    def _forget(self, event: Forgot) -> str:
        who, whom, grudge = event.agent, event.forgotten, self._shuns(event.agent, event.knew)
        if grudge and self._knows_past:
            self._grudges_lost.add((who, whom))
        name = "forget_grudge" if grudge else "forget"
        return phrase(name, who=who, whom=whom, record=_record(event.knew))

    def _refusal(self, event: Refused) -> str:
        a, b, scene = event.agent_a, event.agent_b, self._scene
        sides = ((a, b, event.a_refused, event.a_knew), (b, a, event.b_refused, event.b_knew))
        said = [
            phrase(
                "refusing",
                who=who,
                whom=whom,
                record=_record(knew),
                threshold=cast.threshold_words(self._agents[who], scene.has_thresholds),
            )
            for who, whom, refused, knew in sides
            if refused
        ]
        line = phrase("mutual_refusal" if said[1:] else "refusal", one=said[0], other=said[-1])
        paid = scene.payoffs.refusal
        return f"{line} {phrase('refusal_pays', payoff=cell_text(paid))}" if paid else line

    def _game(self, event: Played) -> str:
        a, b = event.agent_a, event.agent_b
        is_first = self._knows_past and (a, b) not in self._situations
        moves, chances, grudges = [], [], []
        for who, whom, own, other, payoff, knew in (
            (a, b, event.a_cooperated, event.b_cooperated, event.a_payoff, event.a_knew),
            (b, a, event.b_cooperated, event.a_cooperated, event.b_payoff, event.b_knew),
        ):
            row, pair = self._agents[who], (who, whom)
            situation = self._situations[pair] if knew and self._scene.has_plays else cast.STRANGER
            why = cast.reasons(self._scene, row)[situation][own]
            name = "cooperation" if own else "defection"
            moves.append(phrase(name, who=who, why=why, payoff=cell_text(payoff)))
            if self._knows_past or self._scene.has_plays:
                self._situations[pair] = cast.after_game(own, other)
            if pair in self._grudges_lost:
                self._grudges_lost.remove(pair)
                chances.append(phrase("second_chance", who=who, whom=whom))
            if row["memory_size"] and self._shuns(who, after_seeing(knew, other)):
                grudges.append(phrase("grudge", who=who, whom=whom))
        game = phrase("game", one=moves[0], other=moves[1])
        return " ".join([game, *[phrase("first_meeting")] * is_first, *chances, *grudges])

    def closing_lines(
        self, round_: int, books: Table, named: Sequence[int], memories: Rows
    ) -> Iterator[str]:
        """Where things stand: for the named agents, whose `memories` are given, or for all."""
        games, forgets = sum(books["games"]) // 2, sum(books["forgets"])
        yield ""
        yield (
            f"After round {round_}, in all: {counted(games, 'game')}, "
            f"{counted(round_ - games, 'refused round')}, {counted(forgets, 'forget')}."
        )
        if not named:
            yield from self._group_lines(books)
        for who in named:
            known = {b: Counts(c, d) for a, b, c, d in memories.tolist() if a == who}
            played = books["games"][who]
            paid_for = [counted(played, "game")]
            if self._scene.payoffs.refusal:
                paid_for.append(counted(books["meetings"][who] - played, "refused round"))
            yield phrase(
                "standing",
                agent=cast.agent_words(who, self._agents[who], self._scene.has_thresholds),
                payoff=cell_text(books["payoff"][who]),
                rounds=" and ".join(paid_for),
                known=len(known),
                shunned=sum(self._shuns(who, counts) for counts in known.values()),
            )
            for whom in set(named) - {who}:
                name = "opinion_grudge" if self._shuns(who, known.get(whom)) else "opinion"
                yield f"  {phrase(name, whom=whom, record=_record(known.get(whom)))}"

    def _group_lines(self, books: Table) -> Iterator[str]:
        payoffs, ratios = books["payoff"], books["payoff_ratio"]
        per_meeting = books["payoff_per_meeting"]
        for group in cast.groups(self._scene, self._agents):
            if group.play:
                everyone, whose = group.members, ""
            else:
                everyone = (self._scene.agents.strategy == group.strategy).nonzero()[0].tolist()
                whose = " of cooperators"
            if not group.members:
                measure = f"phi{whose} undefined"
            elif None in ratios:
                lead = fmean(per_meeting[agent] for agent in group.members) - fmean(per_meeting)
                measure = f"phi{whose} undefined, advantage {lead:.3f}"
            else:
                measure = f"phi{whose} {fmean(ratios[agent] for agent in group.members):.3f}"
            mean = fmean(payoffs[agent] for agent in everyone)
            yield f"  {group.label}: mean payoff {mean:.6g}, {measure}"
