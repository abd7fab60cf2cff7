"""The figures by name, those that suit an experiment, and their files."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ipd.analytics import queries
from ipd.display.formats import write_file
from ipd.display.outputs import PathLike, output_file, output_folder, replacing
from ipd.errors import InputError, IpdWarning, option, unknown, worded
from ipd.figures import curves, evolution, from_log, maps
from ipd.figures.canvas import Chart, picture
from ipd.figures.contents import NUMERIC_TRAITS, Contents
from ipd.figures.layout import PAYOFFS, ROLES, Layout, spoken
from ipd.figures.sample import Sampling
from ipd.figures.slices import Request
from ipd.model import limits
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

FORMATS = ("png", "pdf", "svg")
_FROM_COUNTS: dict[str, Callable[[Request], Chart]] = {
    "phi": curves.phi,
    "advantage": curves.advantage,
    "heatmap": maps.heatmap,
    "leader": maps.leader,
    "advantage-map": maps.advantage_map,
    "stacked": evolution.stacked,
    "shares": evolution.shares,
    "means": evolution.means,
    "fixation": evolution.fixation,
}
_FROM_LOG = {
    "shunned": from_log.shunned,
    "second-chances": from_log.second_chances,
    "timeline": from_log.timeline,
    "perception": from_log.perception,
}
ALL_FIGURES = (*_FROM_COUNTS, *_FROM_LOG)
# Those of an experiment like the paper's.
FIGURES = ("phi", "heatmap", *_FROM_LOG)
_PHASES = ("leader", "advantage-map")
_OVER_PAYOFFS = ("advantage", *_PHASES)
_TAKE = {
    "x": ("phi", "heatmap", "fixation", "shunned", "second-chances", *_OVER_PAYOFFS),
    "y": _PHASES,
    "panels": tuple(n for n in ALL_FIGURES if n not in ("heatmap", "second-chances", "timeline")),
}
# A longer log takes minutes to read, so its figures are drawn only when they are asked for.
_MOST_EVENTS = 5_000_000
_OPEN = Layout()


def default_figures(reader: Reader, entry: Entry, layout: Layout = _OPEN) -> list[str]:
    """The names of the figures that suit an experiment, and that have a use for the layout."""
    request = Request(_contents(reader, entry), layout, None)
    contents, part = request.contents, curves.slice_by_strategy(request)
    on_payoffs = any(name in PAYOFFS for name in layout.named)
    curve = "advantage" if on_payoffs or part.is_undefined else "phi"
    phases = _PHASES if part.values("strategy")[1:] else _PHASES[1:]
    if layout.y:
        return list(phases)
    two = len({*part.free(), layout.x} - {None, layout.panels}) > 1
    if on_payoffs:
        return [curve, *phases[:1] * two]
    if contents.traits and layout.x != "generation":
        names = _of_evolution(contents)
    else:
        names = [curve, *phases[:1] * two, *(() if contents.plays else _of_coins(contents))]
    suited = [n for n in names if all(n in _TAKE[r] for r in ROLES if getattr(layout, r))]
    return suited or [curve]


def _of_evolution(contents: Contents) -> list[str]:
    first, numbers = next(iter(contents.traits.values())), contents.traits.keys() & NUMERIC_TRAITS
    few, fixes = len(first) <= evolution.MOST_VALUES, contents.can_fix
    wanted = {"stacked": few, "shares": few, "means": numbers, "fixation": few and fixes}
    return [name for name, suits in wanted.items() if suits]


def _of_coins(contents: Contents) -> list[str]:
    """The figures about agents that differ by rho."""
    names = [name for name in FIGURES[1:] if not _too_large(contents, name)]
    if (events := max(contents.entry.plan.events)) > _MOST_EVENTS:
        warnings.warn(
            f"A realization has about {float(f'{events:.1g}'):,.0f} events, so the figures that "
            f"read the log ({', '.join(_FROM_LOG)}) are drawn only when `plot` is given "
            "their names.",
            IpdWarning,
            stacklevel=2,
        )
        return [name for name in names if name not in _FROM_LOG]
    return names


def _too_large(contents: Contents, name: str) -> str | None:
    """Why a figure cannot be drawn at the experiment's size, if so."""
    if name in ("heatmap", "perception") and contents.entry.spec.population:
        ((count,),) = contents.reader.rows(queries.values_of_rho(contents.entry.id))
        if count > limits.GRID_VALUES:
            return (
                f"The figure {name} shows at most {limits.GRID_VALUES:,} values of rho, and the "
                f"agents have {count:,}. Query agent_stats instead."
            )
    return None


def _contents(reader: Reader, entry: Entry) -> Contents:
    if not entry.finished:
        way = worded("`ipd-db resume`", "Store.resume()")
        raise InputError(f"{entry.name!r} has no finished realization yet. Use {way}.")
    return Contents(reader, entry)


def charts(
    reader: Reader, entry: Entry, names: Sequence[str], sampling: Sampling, layout: Layout = _OPEN
) -> list[Chart]:
    """`layout.layout_of(cells)` gives the layout that keeps the figures to some cells."""
    _check(names, layout)
    contents = _contents(reader, entry)
    for reason in filter(None, (_too_large(contents, name) for name in names)):
        raise InputError(reason)
    drawn = {}
    # The quick ones come first, and with them most errors.
    for name in sorted(names, key=lambda name: name in _FROM_LOG):
        x, y, panels = (getattr(layout, role) if name in _TAKE[role] else None for role in ROLES)
        request = Request(contents, Layout(x, y, panels, layout.where), sampling.mu)
        is_counted = name in _FROM_COUNTS
        drawn[name] = (
            _FROM_COUNTS[name](request) if is_counted else _FROM_LOG[name](request, sampling)
        )
    return [drawn[name] for name in dict.fromkeys(names)]


def _check(names: Sequence[str], layout: Layout) -> None:
    for name in names:
        if name not in ALL_FIGURES:
            raise unknown("figure", str(name), ALL_FIGURES)
    for role in ROLES:
        setting, using = getattr(layout, role), [name for name in names if name in _TAKE[role]]
        if setting and not using:
            raise InputError(f"{option(role)} is only for the figures {', '.join(_TAKE[role])}.")
        for name in using if setting in PAYOFFS else ():
            if name not in _OVER_PAYOFFS:
                raise InputError(
                    f"The figure {name} cannot run over {spoken(setting)}. These can: "
                    f"{', '.join(_OVER_PAYOFFS)}."
                )


def read_formats(formats: str | Iterable[str]) -> list[str]:
    kinds = [
        k.strip().lower() for k in (formats.split(",") if isinstance(formats, str) else formats)
    ]
    for kind in kinds:
        if kind not in FORMATS:
            raise unknown("picture format", kind, FORMATS)
    return kinds


def save(chart: Chart, out: PathLike, kinds: Sequence[str]) -> list[Path]:
    """Write the figure in each format, and its numbers as CSV."""
    folder = output_folder(out)
    files = [output_file(folder / f"{chart.name}.{kind}", f".{kind}") for kind in (*kinds, "csv")]
    for kind, file in zip(kinds, files, strict=False):
        with replacing(file) as draft:
            draft.write_bytes(picture(chart.figure, kind))
    write_file(chart.table.to_arrow(), files[-1])
    return files
