"""What formulations and checks hand to the result. Plain data, so that it can be stored and drawn later."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Chart:
    """A figure for the HTML report, drawn from columns of one of the report's tables.

    `bar`, `line` and `scatter` plot `y` against `x`, `box` the spread of `y` at each `x`, and `histogram` the
    spread of `x`, weighted by `y` if given. `series` splits the rows by colour. `marks` are labelled lines on
    the value axis.
    """

    title: str
    kind: Literal["bar", "line", "scatter", "box", "histogram"]
    table: str
    x: str
    y: str | None = None
    series: str | None = None
    marks: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Report:
    """A formulation's or a check's part of the result.

    `summary` goes to `result.json`, `tables` to CSV files (their columns, not their index), and `headline`
    to the terminal. A check sets `passed`.
    """

    headline: str = ""
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] = ()
    passed: bool | None = None
    setpoints: pd.DataFrame | None = None  # a check's changes to `StateNets.setpoints`, kept in the result


def money(amount: float) -> str:
    """An amount as it is said: `72.7 M`, `1.25 bn`, `72,870` or `0.42`."""
    rounded = abs(float(f"{amount:.3g}"))
    for size, suffix in ((1e9, " bn"), (1e6, " M")):
        if rounded >= size:
            return f"{amount / size:,.{2 - (rounded >= 10 * size) - (rounded >= 100 * size)}f}{suffix}"
    return f"{amount:z,.0f}" if rounded >= 100 else f"{amount:z.2f}".rstrip("0").rstrip(".")
