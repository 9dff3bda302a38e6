"""A branch's loss, `r * flow^2`, as a convex broken line.

flow = sum(forward[k] - backward[k]),    0 <= forward[k], backward[k] <= width[k] * in_service
loss = sum(slope[k] * (forward[k] + backward[k]))

While power has a price, the flattest segments fill first and one direction stays empty.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from tepplat.plugin import BASE_MVA, Branch, Expression, Grid

# No grid runs with more across a branch, so a rating beyond it says nothing of the flows to expect.
_WIDEST_ANGLE_RAD = 1.0
# Of the load at a mean bus: what a branch's first segment may be off by. Grids lose some twenty times that.
_ERROR_SHARE = 1e-3
_MOST_HALVINGS = 12
# The segments reach past the rating, or their bounds would take the dual that tells of congestion.
_SPARE = 1.001


@dataclass(frozen=True)
class LossCurve:
    """Segments from no flow upwards. The last has no end."""

    starts_mw: np.ndarray
    slopes: np.ndarray

    @property
    def widths_mw(self) -> np.ndarray:
        return np.diff(self.starts_mw, append=np.inf)

    def loss_mw(self, flow_mw: np.ndarray) -> np.ndarray:
        return np.clip(np.abs(flow_mw)[:, None] - self.starts_mw, 0, self.widths_mw) @ self.slopes


def loss_curves(grid: Grid, steps: int) -> list[LossCurve | None]:
    """None for a branch that loses nothing. A negative resistance would be a source of free power."""
    error_mw = _ERROR_SHARE * sum(abs(load.p_mw) for load in grid.loads) / len(grid.buses)
    return [_curve(branch, steps, error_mw) if _is_lossy(branch) else None for branch in grid.branches]


def add_loss(
    block: pyo.Block, flow: Any, curve: LossCurve, most_mw: float, in_service: Expression
) -> Expression:
    """The loss of a flow that never passes `most_mw`."""
    if most_mw <= 0:
        return 0.0
    if block.component("segment_mw") is None:
        block.segment_mw, block.segments = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    net_mw, loss_mw = 0.0, 0.0
    for start_mw, width_mw, slope in np.array([curve.starts_mw, curve.widths_mw, curve.slopes]).T.tolist():
        if start_mw >= most_mw * (1 - 1e-9):
            break
        if start_mw + width_mw >= most_mw * (1 - 1e-9):
            width_mw = _SPARE * most_mw - start_mw
        for sign in (1, -1):
            segment = block.segment_mw.add()
            block.segments.add(segment <= width_mw * in_service)
            net_mw, loss_mw = net_mw + sign * segment, loss_mw + slope * segment
    block.segments.add(flow == net_mw)
    return loss_mw


def _is_lossy(branch: Branch) -> bool:
    return branch.r_pu > 0 and branch.rating_mva > 0


def _curve(branch: Branch, steps: int, error_mw: float) -> LossCurve:
    """Equal steps up to the rating. The first is halved, and again until it follows light flows."""
    per_mw = branch.r_pu / BASE_MVA
    top_mw = min(branch.rating_mva, BASE_MVA * _WIDEST_ANGLE_RAD / abs(branch.x_pu * branch.tap))
    step_mw = top_mw / steps
    light_mw = [step_mw / 2]
    while per_mw * light_mw[0] ** 2 / 6 > error_mw and len(light_mw) < _MOST_HALVINGS:
        light_mw.insert(0, light_mw[0] / 2)
    points_mw = np.array([0.0, *light_mw, *(step_mw * np.arange(1, steps + 1)), top_mw + step_mw])
    widths_mw = np.diff(points_mw)
    # A chord lies above a parabola by a sixth of its squared width on average, so its ends are lowered.
    lowered = np.concatenate([[0.0], widths_mw * np.append(widths_mw[1:], step_mw) / 6])
    return LossCurve(points_mw[:-1], per_mw * np.diff(points_mw**2 - lowered) / widths_mw)
