"""Every verdict and comparison names its payoffs, stored or not."""

from ipd.store.reading import rescoring
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader


def scoring(reader: Reader, entry: Entry) -> str:
    return rescoring.note(reader, entry.id) or f"Scored with the stored payoffs, {entry.payoffs}."
