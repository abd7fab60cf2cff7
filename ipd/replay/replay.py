"""One realization's log, to step through or to seek in."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from ipd.analytics import queries
from ipd.display.outputs import PathLike, output_file, write_text
from ipd.display.table import Table
from ipd.errors import InputError
from ipd.experiment.cells import describe
from ipd.model.numbers import as_integer
from ipd.replay.events import Counts, Event, follow
from ipd.replay.narration import KEY, closing_lines, tell
from ipd.replay.state import State
from ipd.store.backends.backend import Backend
from ipd.store.reading.catalog import experiment_of
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.realization import cast_of, finished

_EVENTS_PER_READ = 100_000


class Replay:
    """Get one from `Store.replay`. It holds no lock on the store between reads."""

    def __init__(self, backend: Backend, realization: int) -> None:
        self._backend, self.realization = backend, as_integer("A realization", realization)
        with backend.read() as reader:
            entry = experiment_of(reader, self.realization)
            (stored,) = finished(reader, entry, self.realization)
            self._agents, _ = cast_of(reader, self.realization)
        self._entry, self._rooms = entry, self._agents.memory_size.tolist()
        self.experiment, self.rounds = entry.name, stored.rounds
        self._cell = entry.plan.cells[stored.slot.cell]
        self._title = (
            f"{describe(self._cell, entry.plan.named_by)}, replicate {stored.slot.replicate}"
        )

    def __repr__(self) -> str:
        return f"Realization {self.realization} of {self.experiment!r}: {self._title}"

    def __iter__(self) -> Iterator[Event]:
        return self.events()

    def seek(self, round: int) -> State:
        """The state after a round. Round 0 is the start."""
        round = self._round(round, 0)
        with self._backend.read() as reader:
            agents = reader.arrow(queries.agents_at(self.realization, round))
            perceptions = reader.arrow(queries.perceptions(self.realization, round))
        return State(round, Table(agents), Table(perceptions))

    def _perceptions(self, at: int | None, agent: int | None) -> Table:
        round_ = self.rounds if at is None else self._round(at, 0)
        where = "true" if agent is None else f"agent = {self._agent(agent)}"
        with self._backend.read() as reader:
            return Table(reader.arrow(queries.perceptions(self.realization, round_, where)))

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
        first, last = self._range(first, last)
        if opponent is not None and agent in (None, opponent):
            raise InputError("--opponent needs an --agent, and the two must differ.")
        named = [self._agent(number) for number in (agent, opponent) if number is not None]
        return self._events(first, last, named)

    def _events(self, first: int, last: int, named: list[int]) -> Iterator[Event]:
        involved = " AND ".join(f"{number} IN ({{0}}, {{1}})" for number in named)
        known = queries.perceptions(
            self.realization, first - 1, involved.format("agent", "opponent") or "true"
        )
        with self._backend.read() as reader:
            memories = {(a, b): Counts(c, d) for _, a, b, c, d, _ in reader.rows(known)}
        window = _EVENTS_PER_READ * (len(self._rooms) // 2 if named else 1)
        for start in range(first, last + 1, window):
            rounds = f"round BETWEEN {start} AND {min(start + window - 1, last)}"
            with self._backend.read() as reader:
                chunk = read_chunk(reader, self.realization, rounds, involved)
            yield from follow(chunk, memories, self._rooms, self._entry.payoffs)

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
        first, last = self._range(first, last)
        # Only the whole past can tell a first meeting from a second chance.
        events = self.events(first if agent is None else 1, last, agent=agent, opponent=opponent)
        yield from (repr(self), KEY)
        told, reached = 0, 0
        for round_, line in tell(events, self._rooms, first, knows_past=agent is not None):
            if round_ > reached and told == limit:
                yield f"Stopped after {told} rounds. For more, add --from {round_} --to {last}."
                last = reached
                break
            told, reached = told + (round_ > reached), round_
            yield f"{round_:>{len(str(last))}}  {line}"
        if not told:
            yield f"No such event in rounds {first} to {last}."
        yield from closing_lines(self.seek(last), agent, opponent)

    def to_html(self, path: PathLike, first: int | None = None, last: int | None = None) -> Path:
        """Write a page that plays these rounds, and opens offline."""
        from ipd.replay.page import check_size, page

        file, (first, last) = output_file(path, ".html", ".htm"), self._range(first, last)
        check_size(first, last)
        with self._backend.read() as reader:
            write_text(file, page(reader, self, first, last))
        return file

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
                f"Rounds {first} to {last} are an empty range. --from cannot come after --to; "
                f"realization {self.realization} has rounds 1 to {self.rounds}."
            )
        return first, last

    def _agent(self, value: int) -> int:
        if not 0 <= (number := as_integer("An agent", value)) < len(self._rooms):
            raise InputError(
                f"There is no agent {value}. Realization {self.realization} has agents "
                f"0 to {len(self._rooms) - 1}."
            )
        return number
