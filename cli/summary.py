"""The summary as people read it: a row for each mu, a column for each strategy."""

from __future__ import annotations

import shutil
from itertools import groupby
from typing import Any

import ipd
from ipd.display.text import printable

from .options import Format
from .output import show, table_lines


def show_summary(results: ipd.Results, format: Format, defectors: bool = False) -> None:
    table = results.summary()
    if format is not Format.TABLE:
        show(table, format)
        return
    prefix, who = (
        ("defector_", "defectors (rho <= 0.5)") if defectors else ("", "cooperators (rho > 0.5)")
    )
    print(printable(f"{results.name}: payoff ratio phi of {who}, ± its 95 % interval"))
    strategies = [name for name in results.spec.strategies if name in table["strategy"]]
    for environment, group in groupby(table, lambda row: row["environment"]):
        rows = list(group)
        counts = sorted({row["realizations"] for row in rows})
        count = str(counts[0]) + (f" to {counts[-1]}" if counts[1:] else "")
        print(f"\n{environment}, {count} realization{'s' * (counts != [1])} at each mu")
        cells = {(row["mu"], row["strategy"]): _estimate(row, prefix) for row in rows}
        grid = [
            [repr(mu).removesuffix(".0"), *(cells.get((mu, name), "") for name in strategies)]
            for mu in dict.fromkeys(row["mu"] for row in rows)
        ]
        roomy = 13 * len(strategies) + 4 <= shutil.get_terminal_size((100, 0)).columns
        print("\n".join(table_lines(["mu", *strategies], grid, "  " if roomy else " ")))


def _estimate(row: dict[str, Any], prefix: str) -> str:
    phi, high = row[f"{prefix}phi"], row[f"{prefix}ci_high"]
    if phi is None:
        return "NULL"
    return f"{phi:.3f}" + ("" if high is None else f"±{high - phi:.3f}")
