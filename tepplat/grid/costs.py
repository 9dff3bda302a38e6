"""pandapower's cost tables as convex piecewise-linear curves."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from tepplat.grid.elements import CostCurve
from tepplat.grid.tables import Notes, flags, net_error, numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_COEFFICIENTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
# The share by which a price may be off: costs are often written to five or six digits.
_ROUNDING = 1e-3
_NOT_CONVEX = "Planning needs prices that don't fall as power rises."


def mirrored(curve: CostCurve) -> CostCurve:
    """The same cost for power counted the other way."""
    prices = tuple(0.0 - price for price in reversed(curve.prices))
    return CostCurve(prices, tuple(0.0 - p_mw for p_mw in reversed(curve.breakpoints_mw)), curve.cost_at_zero)


class Costs:
    """The active-power costs of a net's elements."""

    def __init__(self, net: pandapowerNet, segments: int, notes: Notes) -> None:
        self._segments = segments
        self._notes = notes
        # Where a limit is missing, chords span a range that no one unit is likely to leave.
        self._reach_mw = max(2 * float(np.abs(numbers(net.load, "p_mw", 0.0)).sum()), 1.0)
        self._rows: dict[tuple[str, int], tuple[str, Any]] = {}
        is_active = (net.pwl_cost["power_type"] != "q").to_numpy()
        for source, frame in (("poly_cost", net.poly_cost), ("pwl_cost", net.pwl_cost[is_active])):
            for row in frame.itertuples():
                self._register(net, source, row)
        is_reactive = flags(net.poly_cost, "cq1_eur_per_mvar") | flags(net.poly_cost, "cq2_eur_per_mvar2")
        notes.add("Costs of reactive power are left out", "poly_cost", net.poly_cost.index[is_reactive])
        notes.add("Costs of reactive power are left out", "pwl_cost", net.pwl_cost.index[~is_active])
        is_priced = [flags(net.poly_cost, f"redispatch_{way}_eur_per_mw") for way in ("up", "down")]
        notes.add(
            "Prices of redispatch are left out", "poly_cost", net.poly_cost.index[np.any(is_priced, axis=0)]
        )

    def __contains__(self, element: tuple[str, int]) -> bool:
        return element in self._rows

    def curve(self, table: str, index: int, min_mw: float, max_mw: float) -> CostCurve:
        """An element's cost, with power and limits counted as in its own table."""
        if (table, index) not in self._rows:
            return CostCurve()
        source, row = self._rows[table, index]
        curve = _piecewise(row) if source == "pwl_cost" else self._polynomial(row, min_mw, max_mw)
        if table in ("load", "storage", "dcline") and (curve.breakpoints_mw or curve.cost_at_zero):
            message = "Cost read as a function of the element's own p_mw, where pandapower's OPF flips signs"
            self._notes.add(message, table, [index])
        return curve

    def _register(self, net: pandapowerNet, source: str, row: Any) -> None:
        known = row.et in ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
        if not known or row.element not in net[row.et].index:
            self._notes.add("Costs of elements that don't exist are left out", source, [row.Index])
        elif (row.et, row.element) in self._rows:
            cause = f"{row.et} {row.element} has a cost already"
            raise net_error(source, row.Index, "element", cause, "Keep one of the two.")
        else:
            self._rows[row.et, int(row.element)] = (source, row)

    def _polynomial(self, row: Any, min_mw: float, max_mw: float) -> CostCurve:
        constant, linear, quadratic = (_coefficient(row, column) for column in _COEFFICIENTS)
        reach_mw = max(abs(mw) if isfinite(mw) else self._reach_mw for mw in (min_mw, max_mw))
        if -(_ROUNDING**2) * abs(linear) <= quadratic * reach_mw and quadratic <= 0:
            return CostCurve((linear,), (), constant)
        if quadratic < 0 and min_mw < max_mw:
            raise net_error("poly_cost", row.Index, "cp2_eur_per_mw2", "the cost is not convex", _NOT_CONVEX)
        low = min_mw if isfinite(min_mw) else min(max_mw, 0.0) - self._reach_mw
        high = max_mw if isfinite(max_mw) else max(min_mw, 0.0) + self._reach_mw
        if low < high:
            message = f"Quadratic costs are planned as {self._segments} chords (model.cost_segments)"
            self._notes.add(message, row.et, [row.element])
        if (low, high) != (min_mw, max_mw):
            message = "A quadratic cost without limits gets coarse chords, up to twice the total load"
            self._notes.add(message, row.et, [row.element])
        points = np.linspace(low, high, self._segments + 1 if low < high else 2).tolist()
        prices = tuple(linear + quadratic * (start + end) for start, end in pairwise(points))
        return _through(
            CostCurve(prices, tuple(points[1:-1])), low, constant + (linear + quadratic * low) * low
        )


def _coefficient(row: Any, column: str) -> float:
    value = getattr(row, column, 0.0)
    if not isinstance(value, int | float) or not isfinite(value):
        raise net_error("poly_cost", row.Index, column, f"{value} is not a finite number", "Give 0 for none.")
    return float(value)


def _piecewise(row: Any) -> CostCurve:
    def refuse(
        cause: str, remedy: str = "Give rows of [from MW, to MW, price], in rising order."
    ) -> Exception:
        return net_error("pwl_cost", row.Index, "points", cause, remedy)

    try:
        starts, ends, prices = np.array(row.points, dtype=float).T.tolist()
        is_finite = np.isfinite([starts[0], *ends[:-1], *prices]).all()
    except (TypeError, ValueError):
        raise refuse("the points can't be read") from None
    if not is_finite:
        raise refuse("a value is not a finite number")
    if not np.allclose(starts[1:], ends[:-1]) or not np.all(np.less_equal(starts, ends)):
        raise refuse("the segments don't follow one another")
    convex = _convex_prices(np.array(prices), np.subtract(ends, starts))
    if convex is None:
        raise refuse("the cost is not convex", _NOT_CONVEX)
    curve = CostCurve(tuple(convex.tolist()), tuple(ends[:-1]))
    # pandapower's first segment points at the origin. The extra column cp0_eur lifts it, as MATPOWER's can.
    constant = float(np.nan_to_num(getattr(row, "cp0_eur", None) or 0.0))
    return _through(curve, starts[0], constant + prices[0] * starts[0])


def _convex_prices(prices: np.ndarray, widths_mw: np.ndarray) -> np.ndarray | None:
    """Prices that never fall, if those given fall only as far as rounding the costs could make them."""
    if (np.diff(prices) >= 0).all():
        return prices
    convex = isotonic_regression(prices, weights=np.clip(widths_mw, 1e-9, 1e9)).x
    return convex if np.abs(convex - prices).max() <= _ROUNDING * np.abs(prices).max() else None


def _through(curve: CostCurve, p_mw: float, cost: float) -> CostCurve:
    """The curve, lifted to pass through a point."""
    return replace(curve, cost_at_zero=curve.cost_at_zero + cost - curve(p_mw))
