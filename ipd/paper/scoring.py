from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader


def scoring(reader: Reader, entry: Entry) -> str:
    return f"Scored with the stored payoffs, {entry.payoffs}."
