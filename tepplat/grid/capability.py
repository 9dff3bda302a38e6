"""Capability curves: reactive limits that depend on active power, as `runpp` enforces them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tepplat.grid.tables import flags, net_error

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight lines between points of the table's own, unscaled `p_mw`, and level beyond them."""

    p_mw: np.ndarray
    q_mvar: np.ndarray  # the least and the most

    def at(self, p_mw: float) -> np.ndarray:
        return np.array([np.interp(p_mw, self.p_mw, side) for side in self.q_mvar])

    def throughout(self, one_mw: float, other_mw: float) -> np.ndarray:
        """The range that holds at every output between two; a single value if there is none."""
        low_mw, high_mw = sorted((one_mw, other_mw))
        least, most = np.transpose([self.at(p_mw) for p_mw in np.clip(self.p_mw, low_mw, high_mw)])
        narrowest = np.array([least.max(), most.min()])
        return narrowest if narrowest[0] <= narrowest[1] else np.full(2, narrowest.mean())


def capability_curves(net: pandapowerNet, table: str, frame: pd.DataFrame) -> list[Curve | None]:
    """The curve of each row, which takes the place of its `min_q_mvar` and `max_q_mvar`."""
    curves: list[Curve | None] = [None] * len(frame)
    if "q_capability_characteristic" in net and table in ("gen", "sgen"):
        for row in np.flatnonzero(flags(frame, "reactive_capability_curve")):
            curves[row] = _curve(net, table, frame.index[row])
    return curves


def _curve(net: pandapowerNet, table: str, index: int) -> Curve:
    column = "id_q_capability_characteristic"
    try:
        row = net.q_capability_characteristic.loc[net[table].at[index, column]]
        sides = [row[f"q_{side}_characteristic"] for side in ("min", "max")]
        p_mw = np.array(sides[0].x_vals, dtype=float)
        curve = Curve(p_mw, np.array([side(p_mw) for side in sides], dtype=float))
        is_sound = bool(np.isfinite([p_mw, *curve.q_mvar]).all() and (np.diff(p_mw) >= 0).all())
    except (LookupError, AttributeError, TypeError, ValueError):
        is_sound = False
    if not is_sound:
        remedy = "Give its points in rising p_mw, and call create_q_capability_characteristics_object."
        raise net_error(table, index, column, "its capability curve is missing or can't be read", remedy)
    return curve
