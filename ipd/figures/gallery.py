"""The figures by name, and their files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ipd.display.formats import write_file
from ipd.display.outputs import PathLike, output_file, output_folder, replacing
from ipd.errors import InputError, unknown
from ipd.figures import from_log, paper
from ipd.figures.canvas import Chart, picture
from ipd.figures.sample import Sampling, draw_sample
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

FORMATS = ("png", "pdf", "svg")
_FROM_COUNTS = {"phi": paper.phi, "heatmap": paper.heatmap}
_FROM_LOG = {
    "shunned": from_log.shunned,
    "second-chances": from_log.second_chances,
    "timeline": from_log.timeline,
    "perception": from_log.perception,
}
FIGURES = (*_FROM_COUNTS, *_FROM_LOG)


def charts(reader: Reader, entry: Entry, names: Sequence[str], sampling: Sampling) -> list[Chart]:
    for name in names:
        if name not in FIGURES:
            raise unknown("figure", name, FIGURES)
    if not entry.finished:
        raise InputError(f"{entry.name!r} has no finished realization yet. Use `ipd-db resume`.")
    samples = {
        name: draw_sample(reader, entry, sampling, one_mu=name in ("timeline", "perception"))
        for name in names
        if name in _FROM_LOG
    }
    return [
        _FROM_LOG[name](reader, entry, samples[name])
        if name in samples
        else _FROM_COUNTS[name](reader, entry)
        for name in names
    ]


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
