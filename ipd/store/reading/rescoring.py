"""Scoring stored events under other payoffs: which ones hold, and how to say so."""

from ipd.errors import InputError
from ipd.model.numbers import show
from ipd.model.payoffs import LETTERS, Payoffs, changed
from ipd.store.reading.reader import Reader


def _stored(reader: Reader, experiment_id: int | None) -> list[dict[str, object]]:
    """Each experiment's payoffs. An evolution may have several."""
    where = "" if experiment_id is None else f"WHERE e.id = {experiment_id:d}"
    plain = Reader(reader.source)
    try:
        result = plain.execute(f"""
            SELECT DISTINCT e.id, name, generations, p.* EXCLUDE (cell_id)
            FROM experiments e JOIN cells c ON experiment_id = e.id
            JOIN cell_payoffs p ON cell_id = c.id {where} ORDER BY ALL
        """)
        names = [column[0] for column in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
    finally:
        plain.close()


def _in_force(reader: Reader, row: dict[str, object]) -> Payoffs:
    stored = Payoffs(*(float(str(row.get(column) or 0)) for column in LETTERS.values()))
    try:
        return changed(stored, reader.payoffs) if reader.payoffs else stored
    except InputError as error:
        raise InputError(f"{row['name']!r} was run with {stored}. {error}") from None


def note(reader: Reader, experiment_id: int | None = None) -> str | None:
    """The line that says which payoffs an experiment, or each of the store's, was scored under.

    None if they are the stored ones. Refuses changes that leave no prisoner's dilemma.
    """
    if not reader.payoffs:
        return None
    rows = _stored(reader, experiment_id)
    used = {_in_force(reader, row) for row in rows}
    if len(used) == 1:
        (payoffs,) = used
        values, rest = {column: getattr(payoffs, column) for column in LETTERS.values()}, ""
    else:
        values, rest = dict(reader.payoffs), ", and otherwise each experiment's stored payoffs"
    listed = ",".join(
        f"{key}={show(values[name])}" for key, name in LETTERS.items() if name in values
    )
    evolved = any(row.get("generations") for row in rows)
    return f"Rescored with {listed}{rest}." + evolved * (
        " An evolution's births stay those of the stored payoffs."
    )
