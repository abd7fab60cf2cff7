"""An experiment's results as people read them, in a terminal or a notebook."""

import html
from collections.abc import Callable, Iterable

from ipd.display.text import counted, printable
from ipd.errors import InputError, option, unknown
from ipd.experiment.cells import describe, varying
from ipd.figures.contents import Contents, worth_naming
from ipd.summaries import lineages, ratios
from ipd.summaries.sections import Options, Section

# What `view` can name, and what makes its sections.
_VIEWS: dict[str, Callable[[Contents, Options], Iterable[Section]]] = {
    "payoff_ratios": ratios.payoff_ratios,
    "play_ratios": ratios.play_ratios,
    "trait_shares": lineages.trait_shares,
    "trait_means": lineages.trait_means,
    "fixation": lineages.fixation,
}
_OF_LINEAGES = ("trait_shares", "trait_means", "fixation")
_NOTEBOOK_ROWS = 60


def check_view(view: object, evolves: bool) -> str:
    if view not in tuple(_VIEWS):
        raise unknown("view", str(view), _VIEWS)
    if view in _OF_LINEAGES and not evolves:
        raise InputError(f"Only an evolution has {view}. This experiment is none.")
    return str(view)


def _suitable(contents: Contents, options: Options) -> list[str]:
    views = list(_OF_LINEAGES if contents.traits else ())
    rescored = contents.entry.payoffs != contents.entry.spec.payoffs
    if not views or options.defectors or options.advantage or rescored:
        views.append("play_ratios" if contents.plays and not options.defectors else "payoff_ratios")
    return views


class Overview:
    """The tables that suit an experiment, or those of one view, and a footer on what is fixed."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self._entry, cells = contents.entry, contents.cells
        view = options.view and check_view(options.view, contents.evolves)
        views = [view] if view else _suitable(contents, options)
        if options.defectors and "payoff_ratios" not in views:
            raise InputError(f"{option('defectors')} is only for the view payoff_ratios.")
        if not cells:
            self.sections, self.footer = [Section(f"{self._entry.name}: no results yet", [])], []
            return
        self.sections = [section for name in views for section in _VIEWS[name](contents, options)]
        fixed = [c for c in worth_naming(cells[0]) if c not in ("environment", *varying(cells))]
        self.footer = [
            *([f"Settings: {describe(cells[0], fixed)}."] if fixed else []),
            contents.payoffs_note(births_only=set(views) <= set(_OF_LINEAGES)),
        ]

    def html(self) -> str:
        """Its first rows, for a notebook."""
        parts, room = [], _NOTEBOOK_ROWS
        for section in self.sections:
            parts.append(_tag("p", section.title, "b"))
            left = sum(len(block.rows) for block in section.blocks) - room
            for block in section.blocks:
                if shown := block.rows[: max(room, 0)]:
                    lines = [("th", block.columns), *(("td", row) for row in shown)]
                    body = ("".join(_tag(tag, text) for text in row) for tag, row in lines)
                    table = "".join(f"<tr>{line}</tr>" for line in body)
                    parts.append(f"{_tag('p', block.heading)}<table>{table}</table>")
                room -= len(block.rows)
            if left > 0:
                parts.append(_tag("p", f"And {counted(left, 'more row')}: see summary()."))
            room = _NOTEBOOK_ROWS
        return "".join([*parts, _tag("p", " ".join([*self.footer, self._state()]))])

    def _state(self) -> str:
        entry = self._entry
        if entry.finished < entry.planned:
            return f"Unfinished: {entry.finished:,} of {entry.planned:,} realizations."
        return f"{counted(entry.finished, 'realization')}."


def _tag(name: str, text: str, inner: str = "") -> str:
    """A notebook would typeset what stands between dollar signs."""
    safe = html.escape(printable(text)).replace("$", "<span>$</span>")
    return f"<{name}>{f'<{inner}>{safe}</{inner}>' if inner else safe}</{name}>"
