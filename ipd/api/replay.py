"""One realization's log, to step through or to seek in."""

from __future__ import annotations

import html
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from heapq import merge
from pathlib import Path
from typing import Any

from ipd.api import later
from ipd.display.outputs import PathLike, output_file, write_text
from ipd.display.table import Table
from ipd.errors import InputError, option, worded
from ipd.model.numbers import as_integer
from ipd.model.payoffs import Payoffs
from ipd.replay import past, sizes
from ipd.replay.ancestry import ancestors, ancestry_lines, without_idle_traits
from ipd.replay.arms import Mark
from ipd.replay.events import Counts, Event, Memories, follow
from ipd.replay.narration import Narrator, closing_lines, opening_lines
from ipd.replay.scene import scene_of
from ipd.replay.state import State
from ipd.store.backends.backend import Backend
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.reader import Reader

_EVENTS_PER_READ = 100_000
_ROUNDS_IN_NOTEBOOK = 15


class Replay:
    """One realization's stored events. Get one from `Store.replay`.

    `experiment` is its experiment's name, `realization` its id and `rounds` its length. It holds no
    lock on the store between reads. In a notebook it shows the page that `to_html` writes, or the
    start of its story if it has more than 300,000 rounds or 1,024 agents.
    """

    # Its store sets this.
    _fork: Callable[..., Any]

    def __init__(self, backend: Backend, realization: int, payoffs: object = None) -> None:
        self._backend, self.realization = backend, as_integer("A realization", realization)
        with backend.read(payoffs) as reader:
            self._scene, self._changes = scene_of(reader, self.realization), dict(reader.payoffs)
        self.experiment, self.rounds = self._scene.experiment, self._scene.stored.rounds

    @property
    def payoffs(self) -> Payoffs:
        """What it scores the events under: the stored payoffs, unless others were given."""
        return self._scene.payoffs

    @property
    def note(self) -> str | None:
        """A line that says which payoffs it uses, if they are not the stored ones."""
        return self._scene.note

    @property
    def _has_advice(self) -> bool:
        return self._scene.has_advice

    def __repr__(self) -> str:
        return self._scene.title

    def _repr_html_(self) -> str:
        if not sizes.fits_inline(self._scene):
            story = "\n".join(self.story(limit=_ROUNDS_IN_NOTEBOOK))
            return f"<pre>{html.escape(story)}</pre><p>It is too large to play in a notebook.</p>"
        return (
            f'<iframe sandbox="allow-scripts" title="{html.escape(repr(self))}" '
            'style="width: 100%; height: 900px; border: 0" '
            f'srcdoc="{html.escape(self._page(1, self.rounds))}"></iframe>'
        )

    def __iter__(self) -> Iterator[Event]:
        """All its events, in order."""
        return self.events()

    def seek(self, round: int) -> State:
        """The state after a round. Round 0 is the start."""
        round, scene = self._round(round, 0), self._scene
        with self._read() as reader:
            stats = past.stats(reader, scene, round)
            return State(round, stats, past.perceptions(reader, scene, round))

    def fork(self, at: int, **options: Any) -> Any:
        """Fork it at the end of a round: `fork(50_000, keep=(7, 90))`. See `Store.fork`."""
        return self._fork(self.realization, at=at, **options)

    def events(
        self,
        first: int | None = None,
        last: int | None = None,
        *,
        agent: int | None = None,
        opponent: int | None = None,
    ) -> Iterator[Event]:
        """The events of rounds `first` to `last`, both included: all, those that name `agent`,
        or those between `agent` and `opponent`."""
        return self._events(*self._range(first, last), self._named(agent, opponent))

    def story(
        self,
        first: int | None = None,
        last: int | None = None,
        *,
        agent: int | None = None,
        opponent: int | None = None,
        limit: int | None = None,
    ) -> Iterator[str]:
        """The same events in words, a line each, and then the state that they lead to.

        It ends early once it has told `limit` rounds.
        """
        return self._story(*self._range(first, last), self._named(agent, opponent), limit)

    def ancestry(self, agent: int) -> Table:
        """In an evolution, the agent's line of parents: a row a generation, from 1 to its own.

        A row has the `generation`, `realization_id` and `agent` of an ancestor, its `parent`, the
        traits that `mutated` at its birth, its columns of `agents`, and any other trait or
        parameter that is in use.
        """
        return without_idle_traits(self._scene, self._ancestors(agent))

    def to_html(
        self,
        path: PathLike,
        first: int | None = None,
        last: int | None = None,
        *,
        at: int | None = None,
        agent: int | None = None,
        opponent: int | None = None,
    ) -> Path:
        """Write a page that plays these rounds, and opens offline: after round `at`, and on `agent`
        or a pair, if they are given.

        A page holds up to 1,500,000 rounds, 5,040 agents and 100,000 edges.
        """
        file, (first, last) = output_file(path, ".html", ".htm"), self._range(first, last)
        at = None if at is None else self._round(at, 0)
        if at is not None and not first - 1 <= at <= last:
            raise InputError(
                f"The page cannot open at round {at}, since it has rounds {first} to {last}. "
                f"Change {option('at')}, or widen {sizes.range_words(first, last)}."
            )
        agent, opponent, *_ = *self._named(agent, opponent), None, None
        opening = {"round": at, "agent": agent, "opponent": opponent}
        write_text(file, self._page(first, last, None if at is agent is None else opening))
        return file

    def _read(self) -> AbstractContextManager[Reader]:
        return self._backend.read(self._changes)

    def _page(self, first: int, last: int, opening: dict[str, int | None] | None = None) -> str:
        sizes.check_size(self._scene, first, last)
        with self._read() as reader:
            return later.packing.page(reader, self._scene, first, last, opening)

    def _ancestors(self, agent: int) -> Table:
        agent = self._agent(agent)
        with self._read() as reader:
            return ancestors(reader, self._scene, agent)

    def _ancestry_lines(self, agent: int) -> Iterator[str]:
        return ancestry_lines(self._scene, self._ancestors(agent))

    def _perceptions(self, at: int | None, agent: int | None) -> Table:
        round_ = self.rounds if at is None else self._round(at, 0)
        where = "true" if agent is None else f"agent = {self._agent(agent)}"
        with self._read() as reader:
            return past.perceptions(reader, self._scene, round_, where)

    def _events(self, first: int, last: int, named: list[int]) -> Iterator[Event]:
        scene, involved = self._scene, past.bearing_on(self._scene, named, "{0}", "{1}")
        with self._read() as reader:
            needed = (
                involved.format("agent", "opponent") if named else past.touched(scene, first, last)
            )
            known = past.memories(reader, scene, first - 1, needed)
        memories: Memories = defaultdict(dict)
        for agent, opponent, c, d in zip(*known.T.tolist(), strict=True):
            memories[agent][opponent] = Counts(c, d)
        is_sparse = named and not scene.has_advice
        window = _EVENTS_PER_READ * (scene.rounds_per_meeting(named[0]) if is_sparse else 1)
        for start in range(first, last + 1, window):
            rounds = f"round BETWEEN {start} AND {min(start + window - 1, last)}"
            with self._read() as reader:
                chunk = read_chunk(reader, self.realization, rounds, involved)
            yield from follow(scene, chunk, memories, named)

    def _story(self, first: int, last: int, named: list[int], limit: int | None) -> Iterator[str]:
        scene, last_games = self._scene, None
        yield from opening_lines(scene)
        if scene.has_plays and not named:
            with self._read() as reader:
                last_games = past.last_games(
                    reader, scene, first - 1, past.touched(scene, first, last)
                )
        # Only the whole past can tell a first meeting from a second chance.
        narrator, told, reached = Narrator(scene, bool(named), last_games), 0, first - 1
        events = self._events(1 if named else first, last, named)
        # A trait that a fork gave is told with round 1.
        marks = scene.arm.marks if scene.arm and first <= max(scene.arm.round, 1) <= last else []
        changes = (mark for mark in marks if not named or set(named) & set(mark.agents))
        for event in merge(events, changes, key=lambda event: event.round):
            if event.round > reached and told == limit:
                more = sizes.range_words(event.round, last)
                yield f"Stopped after {told} rounds. For more, add {more}."
                last = reached
                break
            line = event.text if isinstance(event, Mark) else narrator.tell(event)
            if max(event.round, 1) >= first:
                told, reached = told + (event.round > reached), event.round
                yield f"{event.round:>{len(str(last))}}  {line}"
        else:
            if not told:
                yield f"No such event in rounds {first} to {last}."
        with self._read() as reader:
            stats = past.stats(reader, scene, last)
            theirs = " OR ".join(f"agent = {agent}" for agent in named) or "false"
            memories = past.memories(reader, scene, last, theirs)
        yield from closing_lines(scene, last, stats, named, memories)

    def _round(self, value: int, lowest: int) -> int:
        if not lowest <= (number := as_integer("A round", value)) <= self.rounds:
            raise InputError(
                f"There is no round {value}. Realization {self.realization} has rounds "
                f"1 to {self.rounds}{'' if lowest else ', and 0 is its start'}."
            )
        return number

    def _range(self, first: int | None, last: int | None) -> tuple[int, int]:
        first = 1 if first is None else self._round(first, 1)
        last = self.rounds if last is None else self._round(last, 1)
        if first > last:
            raise InputError(
                f"Rounds {first} to {last} are an empty range: {worded('--from', 'first')} cannot "
                f"come after {worded('--to', 'last')}. Realization {self.realization} has rounds "
                f"1 to {self.rounds}."
            )
        return first, last

    def _named(self, agent: int | None, opponent: int | None) -> list[int]:
        if opponent is not None and agent in (None, opponent):
            raise InputError(
                f"{option('opponent')} needs an {option('agent')}, and the two must differ."
            )
        return [self._agent(number) for number in (agent, opponent) if number is not None]

    def _agent(self, value: int) -> int:
        agents = self._scene.stored.n_agents
        if not 0 <= (number := as_integer("An agent", value)) < agents:
            raise InputError(
                f"There is no agent {value}. Realization {self.realization} has agents "
                f"0 to {agents - 1}."
            )
        return number
