"""What a net's cost tables charge an hour for its units' active power."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tepplat.ac.injections import Units
from tepplat.grid.tables import numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet


_FITTED_POINTS = 50
_STEPS = 8  # that stand in for a parabola


class Costs:
    """Costs in terms of each unit's injection. A dcline pays for what its from end takes."""

    def __init__(self, net: pandapowerNet, units: Units) -> None:
        position = {name: unit for unit, name in enumerate(units.name) if units.side[unit] != "to"}
        self._sign = np.where(np.isin(units.table, ("load", "storage", "dcline")), -1, 1)
        self.constant, self.linear, self.quadratic = np.zeros((3, len(units.name)))
        poly, pwl = net.poly_cost, net.pwl_cost
        columns = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
        for table, index, *terms in zip(
            poly.et, poly.element, *(numbers(poly, c, 0) for c in columns), strict=True
        ):
            if (unit := position.get(f"{table}:{int(index)}")) is not None:
                self.constant[unit] += terms[0]
                self.linear[unit] += terms[1] * self._sign[unit]
                self.quadratic[unit] += terms[2]
        self.segments = {
            position[name]: np.array(points, dtype=float)
            for table, index, kind, points in zip(
                pwl.et, pwl.element, pwl.power_type, pwl.points, strict=True
            )
            if kind == "p" and (name := f"{table}:{int(index)}") in position
        }
        self.are_given = len(poly) + len(pwl) > 0

    def smooth(self, p_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear and quadratic terms, with the nearest parabola for each piecewise-linear cost."""
        linear, quadratic = self.linear.copy(), self.quadratic.copy()
        for unit, segments in self.segments.items():
            sign = self._sign[unit]
            limits = np.sort(sign * p_range[:, unit])
            span = np.where(np.isfinite(limits), limits, [segments[0, 0], segments[-1, 1]])
            p_mw = np.linspace(span[0], span[1], _FITTED_POINTS)
            prices = segments[np.searchsorted(segments[:-1, 1], p_mw), 2]
            slope = max(np.cov(p_mw, prices)[0, 1] / (p_mw.var(ddof=1) or 1), 0)
            linear[unit] += sign * (prices.mean() - slope * p_mw.mean())
            quadratic[unit] += slope / 2
        return linear, quadratic

    def marginal(self, p_mw: np.ndarray) -> np.ndarray:
        """The cost of a further MW from each unit. The units are the last axis."""
        price = self.linear + 2 * self.quadratic * p_mw
        for unit, segments in self.segments.items():
            sign = self._sign[unit]
            price[..., unit] += sign * segments[np.searchsorted(segments[:-1, 1], sign * p_mw[..., unit]), 2]
        return price

    def steps(self, p_mw: np.ndarray, move_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's move from `p_mw` in steps of one price: their units, signed sizes and prices."""
        count = max([_STEPS, *(len(segments) for segments in self.segments.values())])
        shares = np.ones((count + 1, len(p_mw)))
        shares[:, self.quadratic != 0] = np.linspace(0, 1, count + 1)[:, None]
        shares[0] = 0
        for unit, segments in self.segments.items():
            if move_mw[unit]:
                corners = (self._sign[unit] * segments[:-1, 1] - p_mw[unit]) / move_mw[unit]
                shares[1 : len(segments), unit] = np.clip(corners, 0, 1)
        edges = np.sort(shares, axis=0) * move_mw
        size_mw, price = np.diff(edges, axis=0), self.marginal(p_mw + (edges[1:] + edges[:-1]) / 2)
        return np.nonzero(size_mw)[1], size_mw[size_mw != 0], price[size_mw != 0]

    def __call__(self, p_mw: np.ndarray) -> float:
        """NaN where the net has no costs."""
        p_mw = np.nan_to_num(p_mw)
        cost = (self.constant + self.linear * p_mw + self.quadratic * p_mw**2).sum()
        for unit, segments in self.segments.items():
            starts, ends, prices = segments.T
            starts, ends = np.r_[-np.inf, starts[1:]], np.r_[ends[:-1], np.inf]
            cost += prices @ (np.clip(self._sign[unit] * p_mw[unit], starts, ends) - np.clip(0, starts, ends))
        return float(cost) if self.are_given else np.nan
