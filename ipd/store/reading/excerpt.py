"""A store as if it had only some of its realizations."""

from collections.abc import Iterable

from ipd.analytics.views import among, needed_by
from ipd.store.reading.selection import Selection, both, is_keyed, key_of
from ipd.store.reading.source import Offer, OpenStore
from ipd.store.schema.format import NEWEST


def follows_lineages(sql: str) -> bool:
    """Whether a query's answer is wrong unless each lineage is there from generation 1 on."""
    return not {"lineage_counts", "fixation"}.isdisjoint(needed_by(sql))


class Excerpt(OpenStore):
    def __init__(self, whole: OpenStore, ids: Iterable[int]) -> None:
        super().__init__(whole.database, NEWEST)
        self._whole, self._ids, self.is_remote = whole, frozenset(ids), whole.is_remote

    def stored(self, table: str, selection: Selection, offer: Offer) -> str:
        rows = self._whole.select(table, selection._replace(ids=self._narrowed(selection)), offer)
        return f"FROM ({rows}) WHERE {among(self._ids, key_of(table))}" if is_keyed(table) else rows

    def _narrowed(self, selection: Selection) -> frozenset[int]:
        return frozenset(both(selection.ids, self._ids))

    def place_of(self, realization: int) -> int:
        return self._whole.place_of(realization)
