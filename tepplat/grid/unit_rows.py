"""Rows for new generators and their costs."""

from __future__ import annotations

from collections.abc import Mapping
from math import isfinite, nan
from typing import TYPE_CHECKING

from tepplat.grid.tables import Row, append_rows, next_index

if TYPE_CHECKING:
    from pandapower import pandapowerNet

NO_COST: Row = dict.fromkeys(
    ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2", "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"), 0.0
)


def generator_row(
    bus: int, vm_pu: float | None, p_mw: tuple[float, float], q_mvar: tuple[float, float]
) -> Row:
    """An idle, controllable gen with the given limits; an sgen if it has no voltage set-point."""
    limits = zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), (*p_mw, *q_mvar), strict=True)
    row = {"bus": bus, "p_mw": 0.0, "scaling": 1.0, "controllable": True, "in_service": True}
    row |= {column: value if isfinite(value) else nan for column, value in limits}
    if vm_pu is None:
        return {**row, "q_mvar": 0.0, "current_source": True}
    return {**row, "vm_pu": vm_pu, "slack": False, "slack_weight": 0.0}


def add_linear_costs(net: pandapowerNet, prices: Mapping[tuple[str, int], float]) -> None:
    """Give each element, known by its table and index, a price per MWh."""
    rows = [
        {**NO_COST, "et": table, "element": index, "cp1_eur_per_mw": price}
        for (table, index), price in prices.items()
    ]
    append_rows(net, "poly_cost", dict(enumerate(rows, next_index(net.poly_cost))))
