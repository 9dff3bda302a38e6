"""What ties the power through a branch's series impedance to the angle across it, and what it loses.

With `p` and `q` the mean of the powers at the impedance's two ends, and `u = v_from / tap`, AC power flow is

    x p - r q = u v_to sin(angle)                     called `across` here
    r p + x q = (u^2 - v_to^2) / 2                    called `drop`
    |z|^2 |i|^2 = (u - v_to)^2 + 2 u v_to (1 - cos(angle))

Both physics take `u v_to` as `1 / tap`. Angles and both sides of these are held times the base power.
"""

from dataclasses import dataclass
from math import asin, hypot, inf, radians
from typing import Any

import numpy as np

from tepplat.plugin import BASE_MVA, Branch, Grid
from tepplat_linear_ac.options import LinearAcOptions, PwlAcOptions
from tepplat_linear_ac.writer import Limit, Writer

# How much longer a curve's last segment is than its first, about. A branch works at a good share of its
# rating, but far below the angle limit and with little reactive power.
_SPREAD_TO_RATING = 2.0
_SPREAD_TO_ANGLE_LIMIT = 64.0
_SPREAD_OF_DROP = 16.0


def impedance_pu(branch: Branch) -> float:
    return hypot(branch.r_pu, branch.x_pu)


@dataclass(frozen=True)
class Reach:
    """What a closed branch can't exceed, by its rating and its buses' limits."""

    series_mva: float
    drop_pu: float

    @classmethod
    def of(cls, branch: Branch, grid: Grid, rating_share: float = 1.0) -> "Reach":
        start, end = grid.buses[branch.from_bus], grid.buses[branch.to_bus]
        # Charging is uneven when the voltages are, which lets the mean of the ends hide some series power.
        visible = 1 - impedance_pu(branch) * hypot(branch.g_pu, branch.b_pu) / 2
        series_mva = branch.rating_mva * rating_share / visible if visible > 0 else inf
        by_voltage = max(
            (start.max_vm_pu / branch.tap) ** 2 - end.min_vm_pu**2,
            end.max_vm_pu**2 - (start.min_vm_pu / branch.tap) ** 2,
        )
        return cls(series_mva, min(by_voltage / 2, impedance_pu(branch) * series_mva / BASE_MVA))


class FirstOrder:
    """The sine is the angle, and nothing is lost."""

    def __init__(self, options: LinearAcOptions) -> None:
        self.options = options
        self.max_angle_rad = radians(options.max_angle_degree)

    def rated_angle_rad(self, branch: Branch, reach: Reach) -> float:
        """The largest angle that the rating allows."""
        return branch.tap * impedance_pu(branch) * reach.series_mva / BASE_MVA

    def span_rad(self, branch: Branch, reach: Reach) -> float:
        return min(self.rated_angle_rad(branch, reach), self.max_angle_rad)

    def implied_angle_rad(self, branch: Branch, reach: Reach) -> float:
        """The angle that needs no constraint of its own."""
        return self.rated_angle_rad(branch, reach)

    def largest_loss_mva(self, branch: Branch, grid: Grid, reach: Reach) -> float:
        return 0.0

    def loss_pu(self, branch: Branch) -> complex:
        """The impedance in which the current loses power."""
        return 0j

    def add_law(
        self, writer: Writer, branch: Branch, grid: Grid, reach: Reach, across: Any, drop: Any, closed: Any
    ) -> tuple[Any, Any]:
        """The angle, and the power that the impedance takes in MVA."""
        return branch.tap * across, 0.0


class PiecewiseLinear(FirstOrder):
    """The angle and the drop each lie on a broken line, or within its convex hull."""

    options: PwlAcOptions

    def rated_angle_rad(self, branch: Branch, reach: Reach) -> float:
        sine = super().rated_angle_rad(branch, reach)
        return asin(sine) if sine < 1 else inf

    def implied_angle_rad(self, branch: Branch, reach: Reach) -> float:
        return self.span_rad(branch, reach)

    def largest_loss_mva(self, branch: Branch, grid: Grid, reach: Reach) -> float:
        return float(
            self.angle_curve(branch, grid, reach)[-1, -1] + self.drop_curve(branch, grid, reach)[-1, -1]
        )

    def loss_pu(self, branch: Branch) -> complex:
        if self.options.exact:
            return complex(branch.r_pu, branch.x_pu)
        # The relaxation would draw free power from a negative impedance.
        return complex(max(branch.r_pu, 0.0), max(branch.x_pu, 0.0))

    def angle_curve(self, branch: Branch, grid: Grid, reach: Reach) -> np.ndarray:
        """Rows of the angle, `across` and the loss in MVA, at the breakpoints from zero up."""
        normal_rad = self.span_rad(branch, Reach.of(branch, grid))
        spread = _SPREAD_TO_RATING if normal_rad < self.max_angle_rad else _SPREAD_TO_ANGLE_LIMIT
        angles = self._breakpoints(normal_rad, self.span_rad(branch, reach), spread)
        loss = 4 * np.sin(angles / 2) ** 2 / (branch.tap * impedance_pu(branch))
        return BASE_MVA * np.array([angles, np.sin(angles) / branch.tap, loss])

    def drop_curve(self, branch: Branch, grid: Grid, reach: Reach) -> np.ndarray:
        """Rows of the drop and the loss in MVA, at the breakpoints from zero up."""
        drops = self._breakpoints(Reach.of(branch, grid).drop_pu, reach.drop_pu, _SPREAD_OF_DROP)
        return BASE_MVA * np.array([drops, branch.tap * drops**2 / impedance_pu(branch)])

    def add_law(
        self, writer: Writer, branch: Branch, grid: Grid, reach: Reach, across: Any, drop: Any, closed: Any
    ) -> tuple[Any, Any]:
        is_rated = self.rated_angle_rad(branch, reach) < self.max_angle_rad
        curve, limit = self.angle_curve(branch, grid, reach), (branch.name, "rating" if is_rated else "angle")
        angle, sine, angle_loss = self._add_point(writer, curve, closed, limit)
        own_drop, drop_loss = self._add_point(writer, self.drop_curve(branch, grid, reach), closed, None)
        loss_mva = writer.variable(-inf, inf)
        writer.zero((across - sine) / impedance_pu(branch))
        writer.zero((drop - own_drop) / impedance_pu(branch))
        writer.zero(loss_mva - angle_loss - drop_loss)
        return angle, loss_mva

    def _breakpoints(self, normal: float, highest: float, spread: float) -> np.ndarray:
        """An emergency rating adds a point and moves none, so that normal flows meet the same curve."""
        steps = np.linspace(0, 1, self.options.breakpoints // 2 + 1)
        points = normal * (spread**steps - 1) / (spread - 1)
        return np.append(points, highest) if highest > normal else points

    def _add_point(self, writer: Writer, curve: np.ndarray, closed: Any, limit: Limit | None) -> list[Any]:
        """A weighted mean of the breakpoints. The last row of `curve` is even, and the others are odd."""
        mirrored = -curve[:, :0:-1]
        mirrored[-1] *= -1
        points = np.hstack([mirrored, curve[:, 1:]]) / BASE_MVA
        # The weights add up to the base power, which keeps them at the size of the other variables.
        weights = [writer.variable(0, inf) for _ in points.T]
        writer.at_most(sum(weights), BASE_MVA * closed, limit)
        if self.options.exact:
            middle = len(weights) // 2
            _keep_adjacent(writer, [*weights[:middle], BASE_MVA * closed - sum(weights), *weights[middle:]])
        return [sum(c * weight for c, weight in zip(row, weights, strict=True)) for row in points.tolist()]


def _keep_adjacent(writer: Writer, weights: list[Any]) -> None:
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
            writer.at_most(sum(needing), BASE_MVA * allowed)
