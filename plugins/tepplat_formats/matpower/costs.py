"""MATPOWER's gencost and dclinecost matrices as pandapower's cost tables."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import isfinite
from typing import TYPE_CHECKING, Any

from tepplat.plugin import Notes, append_rows, cost_row
from tepplat_formats.matpower.text import CaseFile

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_PIECEWISE, _POLYNOMIAL = 1, 2


def add_costs(net: pandapowerNet, case: CaseFile, field: str, tables: Sequence[str], notes: Notes) -> None:
    """`tables` says, for each row of the matrix, in which table of the net its element is."""
    rows = case.rows(field)
    if len(rows) not in (0, len(tables), 2 * len(tables)):
        cause = f"it has {len(rows)} rows for {len(tables)} elements"
        raise case.error(field, None, None, cause, "Give one row for each.")
    if len(rows) > len(tables):
        notes.say(f"The costs of reactive power in mpc.{field} are left out")
    if any(any(row[1:3]) for row in rows):
        notes.say(f"The start-up and shut-down costs in mpc.{field} are left out, since no unit is switched")
    costs: dict[str, list[dict[str, Any]]] = {"poly_cost": [], "pwl_cost": []}
    for number, (table, row) in enumerate(zip(tables, rows, strict=False), 1):
        try:
            cost_table, cost = _cost(row)
        except ValueError as error:
            remedy = "Give a polynomial of degree 2 or less, or a convex piecewise-linear cost."
            raise case.error(field, number, None, str(error), remedy) from None
        costs[cost_table].append({"et": table, "element": number, **cost})
    for cost_table, new_rows in costs.items():
        append_rows(net, cost_table, new_rows)


def _cost(row: list[float]) -> tuple[str, dict[str, Any]]:
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL) or row[3] < 0 or not row[3].is_integer():
        raise ValueError("it must begin with a model of 1 or 2, two start and stop costs, and a count")
    count = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    values = row[4 : 4 + count]
    if len(values) < count or not all(map(isfinite, values)):
        raise ValueError(f"it needs {count} finite numbers after its count")
    if row[0] == _POLYNOMIAL:
        *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *values]
        if any(higher):
            raise ValueError("the polynomial's degree is above 2")
        return "poly_cost", cost_row(constant, linear, quadratic)
    pairs = list(pairwise(zip(values[::2], values[1::2], strict=True)))
    if not pairs or any(end[0] <= start[0] for start, end in pairs):
        raise ValueError("it needs two or more points of rising power")
    points = [[p0, p1, (cost1 - cost0) / (p1 - p0)] for (p0, cost0), (p1, cost1) in pairs]
    return "pwl_cost", {"power_type": "p", "points": points, "cp0_eur": values[1] - points[0][2] * values[0]}
