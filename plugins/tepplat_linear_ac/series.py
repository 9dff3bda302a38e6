"""What ties the power through a branch's series impedance to the angle across it, and what it loses.

With `p` and `q` the mean of the powers at the impedance's two ends, and `u = v_from / tap`, AC power flow is

    x p - r q = u v_to sin(angle)                     called `across` here
    r p + x q = (u^2 - v_to^2) / 2                    called `drop`
    |z|^2 |i|^2 = (u - v_to)^2 + 2 u v_to (1 - cos(angle))

Angles are as if `u v_to` were `1 / tap`, as in DC. Losses take it as the `level`, `(u^2 + v_to^2) / 2`.
Angles and both sides of these equations are held times the base power.
"""

from dataclasses import dataclass, replace
from math import asin, ceil, hypot, inf, log, radians, sin
from typing import Any

import numpy as np

from tepplat.plugin import BASE_MVA, Branch, Grid
from tepplat_linear_ac.options import LinearAcOptions, PwlAcOptions
from tepplat_linear_ac.writer import Writer

# About how much longer a curve's last segment is than its first. A branch works at a good share of its
# rating, but far below the angle limit and with little reactive power.
_SPREAD_TO_RATING = 3.0
_SPREAD_TO_ANGLE_LIMIT = 64.0
_SPREAD_OF_DROP = 16.0
# Beyond the usual flows, each point is at most this many times the last.
_IDLE_STEP = 3.0
# A lower voltage limit of zero would stretch a curve without end.
_LOWEST_LEVEL_PU = 0.25


@dataclass(frozen=True)
class Series:
    """A branch's series impedance, and what its rating and its buses' limits allow it while it is closed."""

    branch: Branch
    grid: Grid
    rating_share: float = 1.0

    @property
    def z_pu(self) -> float:
        return hypot(self.branch.r_pu, self.branch.x_pu)

    @property
    def most_mva(self) -> float:
        branch = self.branch
        # Charging is uneven when the voltages are, which lets the mean of the ends hide some series power.
        visible = 1 - self.z_pu * hypot(branch.g_pu, branch.b_pu) / 2
        return branch.rating_mva * self.rating_share / visible if visible > 0 else inf

    @property
    def most_across_pu(self) -> float:
        return self.z_pu * self.most_mva / BASE_MVA

    @property
    def most_drop_pu(self) -> float:
        start, end = self._squares_pu
        return min(max(start[1] - end[0], end[1] - start[0]) / 2, self.most_across_pu)

    @property
    def levels_pu(self) -> tuple[float, float]:
        start, end = self._squares_pu
        return max((start[0] + end[0]) / 2, _LOWEST_LEVEL_PU), (start[1] + end[1]) / 2

    @property
    def _squares_pu(self) -> list[tuple[float, float]]:
        ends = (
            (self.grid.buses[self.branch.from_bus], self.branch.tap),
            (self.grid.buses[self.branch.to_bus], 1),
        )
        return [((bus.min_vm_pu / tap) ** 2, (bus.max_vm_pu / tap) ** 2) for bus, tap in ends]


class FirstOrder:
    """The sine is the angle, and nothing is lost."""

    has_losses = False

    def __init__(self, options: LinearAcOptions) -> None:
        self.options = options
        self.max_angle_rad = radians(options.max_angle_degree)

    def implied_angle_rad(self, series: Series) -> float:
        """The largest angle that the rating and this law allow."""
        return series.branch.tap * series.most_across_pu

    def span_rad(self, series: Series) -> float:
        """The largest angle that the branch may have."""
        return min(self.implied_angle_rad(series), self.max_angle_rad)

    def loss_pu(self, branch: Branch) -> complex:
        """The impedance in which the current loses power."""
        return 0j

    def largest_loss_mva(self, series: Series) -> float:
        return 0.0

    def add(self, writer: Writer, series: Series, across: Any, drop: Any, level: Any) -> tuple[Any, Any]:
        """The angle, and the power that the impedance takes in MVA."""
        return series.branch.tap * across, 0.0


class PiecewiseLinear(FirstOrder):
    """The angle and the drop each lie on a broken line, or within its convex hull, scaled by the level."""

    options: PwlAcOptions
    has_losses = True

    def __init__(self, options: PwlAcOptions, usual_mva: float) -> None:
        """No branch usually carries more than `usual_mva`, so a higher rating must not spread the points."""
        super().__init__(options)
        self._usual_mva = usual_mva

    def implied_angle_rad(self, series: Series) -> float:
        return series.branch.tap * series.levels_pu[1] * self._last_angle_rad(series)

    def span_rad(self, series: Series) -> float:
        if self._last_angle_rad(series) < self.max_angle_rad:
            return self.implied_angle_rad(series)
        # Inside the curve's end at any level, so that a limit with a name binds first.
        return series.branch.tap * series.levels_pu[0] * sin(self.max_angle_rad)

    def loss_pu(self, branch: Branch) -> complex:
        if self.options.exact:
            return complex(branch.r_pu, branch.x_pu)
        # The relaxation would draw free power from a negative impedance.
        return complex(max(branch.r_pu, 0.0), max(branch.x_pu, 0.0))

    def largest_loss_mva(self, series: Series) -> float:
        last_pu = float(self.angle_curve(series)[-1, -1] + self.drop_curve(series)[-1, -1])
        return BASE_MVA * series.levels_pu[1] * last_pu

    def loss_tangent(self, series: Series) -> tuple[float, float]:
        """The loss in MVA is at least `slope * abs(across) - offset`, and near it at half the rating."""
        _, across, loss = self.angle_curve(series)
        first = int(np.searchsorted(across, across[-1] / 2)) - 1
        slope = (loss[first + 1] - loss[first]) / (across[first + 1] - across[first])
        return float(slope), float(BASE_MVA * series.levels_pu[1] * (slope * across[first] - loss[first]))

    def angle_curve(self, series: Series) -> np.ndarray:
        """Rows of the angle, `across` and the loss at a level of 1 pu, at the breakpoints from zero up."""
        normal_rad = self._last_angle_rad(Series(series.branch, series.grid))
        is_rated = normal_rad < self.max_angle_rad
        spread = _SPREAD_TO_RATING if is_rated else _SPREAD_TO_ANGLE_LIMIT
        angles = self._breakpoints(
            self._last_angle_rad(self._usual(series)), normal_rad, self._last_angle_rad(series), spread
        )
        # Up to the angle limit the sine's hull is so thick that the branch would work as a phase shifter.
        turned = series.branch.tap * (angles if is_rated else np.sin(angles))
        return np.array([turned, np.sin(angles), 4 * np.sin(angles / 2) ** 2 / series.z_pu])

    def drop_curve(self, series: Series) -> np.ndarray:
        """Rows of the drop and the loss, likewise."""
        normal_pu = Series(series.branch, series.grid).most_drop_pu
        drops = self._breakpoints(
            self._usual(series).most_drop_pu, normal_pu, series.most_drop_pu, _SPREAD_OF_DROP
        )
        drops = drops / series.levels_pu[0]
        return np.array([drops, drops**2 / series.z_pu])

    def add(self, writer: Writer, series: Series, across: Any, drop: Any, level: Any) -> tuple[Any, Any]:
        angle, sine, angle_loss = self._add_point(writer, series, self.angle_curve(series), level)
        own_drop, drop_loss = self._add_point(writer, series, self.drop_curve(series), level)
        loss_mva = writer.variable(-inf, inf)
        writer.zero((across - sine) / series.z_pu)
        writer.zero((drop - own_drop) / series.z_pu)
        writer.zero(loss_mva - angle_loss - drop_loss)
        return angle, loss_mva

    def _last_angle_rad(self, series: Series) -> float:
        return min(asin(min(series.most_across_pu / series.levels_pu[0], 1.0)), self.max_angle_rad)

    def _usual(self, series: Series) -> Series:
        branch = series.branch
        return Series(replace(branch, rating_mva=min(branch.rating_mva, self._usual_mva)), series.grid)

    def _breakpoints(self, usual: float, normal: float, highest: float, spread: float) -> np.ndarray:
        """An emergency rating adds a point and moves none, so that normal flows meet the same curve."""
        steps = np.linspace(0, 1, self.options.breakpoints // 2 + 1)
        points = usual * (spread**steps - 1) / (spread - 1)
        if normal > usual > 0:
            points = np.append(
                points, np.geomspace(usual, normal, ceil(log(normal / usual, _IDLE_STEP)) + 1)[1:]
            )
        return np.append(points, highest) if highest > normal else points

    def _add_point(self, writer: Writer, series: Series, curve: np.ndarray, level: Any) -> list[Any]:
        """A weighted sum of the breakpoints. The last row of `curve` is even, and the others are odd."""
        mirrored = -curve[:, :0:-1]
        mirrored[-1] *= -1
        points = np.hstack([mirrored, curve[:, 1:]])
        weights = [writer.variable(0, inf) for _ in points.T]
        writer.at_most(sum(weights), level)  # the rest is the weight of the point at zero
        if self.options.exact:
            middle = len(weights) // 2
            in_order = [*weights[:middle], level - sum(weights), *weights[middle:]]
            _keep_adjacent(writer, in_order, BASE_MVA * series.levels_pu[1])
        return [sum(c * weight for c, weight in zip(row, weights, strict=True)) for row in points.tolist()]


def _keep_adjacent(writer: Writer, weights: list[Any], most: float) -> None:
    """Only the two ends of one segment have weight. Binaries spell that segment's Gray code."""
    codes = [segment ^ (segment >> 1) for segment in range(len(weights) - 1)]
    for bit in range((len(codes) - 1).bit_length()):
        is_set = writer.binary()
        for value, allowed in ((1, is_set), (0, 1 - is_set)):
            needing = [
                weight
                for point, weight in enumerate(weights)
                if all(code >> bit & 1 == value for code in codes[max(point - 1, 0) : point + 1])
            ]
            writer.at_most(sum(needing), most * allowed)
