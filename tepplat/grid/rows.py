"""New rows for pandapower's tables: branches from per-unit values, generators and costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import copysign, hypot, inf, isfinite, nan, pi, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.grid.elements import BASE_MVA
from tepplat.grid.ratings import UNRATED
from tepplat.grid.tables import Row

if TYPE_CHECKING:
    from pandapower import pandapowerNet

#: What every new line or transformer starts from.
ONE_CIRCUIT: Row = {"parallel": 1, "df": 1.0, "max_loading_percent": 100.0, "in_service": True}


def angle_limits(min_degree: float, max_degree: float, *, is_turned: bool = False) -> Row:
    """The columns for those limits that are set. `is_turned` says that the ends have been swapped."""
    low, high = (-max_degree, -min_degree) if is_turned else (min_degree, max_degree)
    limits = {"min_angle_degree": low, "max_angle_degree": high}
    return {column: value for column, value in limits.items() if isfinite(value)}


def current_ka(rating_mva: float, vn_kv: float) -> float:
    return rating_mva / (sqrt(3) * vn_kv) if rating_mva < UNRATED else UNRATED


def shunt_row(bus: int, vn_kv: float, q_mvar: float, p_mw: float = 0.0) -> Row:
    steps = {"step": 1, "max_step": 1, "step_dependency_table": False}
    return {"bus": bus, "vn_kv": vn_kv, "p_mw": p_mw, "q_mvar": q_mvar, "in_service": True, **steps}


@dataclass(frozen=True)
class PiBranch:
    """MATPOWER's branch model on 100 MVA: a tap and phase shift at the from end, then a pi section."""

    from_bus: int
    to_bus: int
    from_kv: float
    to_kv: float
    x_pu: float
    r_pu: float = 0.0
    b_pu: float = 0.0
    rating_mva: float = inf
    tap: float = 1.0
    shift_degree: float = 0.0
    min_angle_degree: float = nan
    max_angle_degree: float = nan

    @property
    def is_line(self) -> bool:
        return self.from_kv == self.to_kv and self.tap == 1 and self.shift_degree == 0

    def line_row(self, f_hz: float, length_km: float = 1.0) -> Row:
        base_ohm = self.from_kv**2 / BASE_MVA
        return {
            **ONE_CIRCUIT,
            **angle_limits(self.min_angle_degree, self.max_angle_degree),
            "from_bus": self.from_bus,
            "to_bus": self.to_bus,
            "length_km": length_km,
            "r_ohm_per_km": self.r_pu * base_ohm / length_km,
            "x_ohm_per_km": self.x_pu * base_ohm / length_km,
            "c_nf_per_km": self.b_pu / base_ohm / (2 * pi * f_hz) * 1e9 / length_km,
            "g_us_per_km": 0.0,
            "max_i_ka": current_ka(self.rating_mva, self.from_kv),
        }

    def trafo_row(self) -> Row:
        """The tap goes into the from winding's rated voltage, which is exact on whichever side that is."""
        is_turned = self.from_kv < self.to_kv
        windings = [(self.from_bus, self.from_kv * self.tap), (self.to_bus, self.to_kv)]
        (hv_bus, vn_hv_kv), (lv_bus, vn_lv_kv) = reversed(windings) if is_turned else windings
        sn_mva = min(self.rating_mva, UNRATED)
        percent = 100 * sn_mva / BASE_MVA
        return {
            **ONE_CIRCUIT,
            **angle_limits(self.min_angle_degree, self.max_angle_degree, is_turned=is_turned),
            "hv_bus": hv_bus,
            "lv_bus": lv_bus,
            "sn_mva": sn_mva,
            "vn_hv_kv": vn_hv_kv,
            "vn_lv_kv": vn_lv_kv,
            "vk_percent": copysign(hypot(self.r_pu, self.x_pu), self.x_pu) * percent,
            "vkr_percent": self.r_pu * percent,
            "pfe_kw": 0.0,
            "i0_percent": 0.0,
            "shift_degree": 0.0 - self.shift_degree if is_turned else self.shift_degree,
            "tap_dependency_table": False,
        }

    def charging_rows(self) -> list[Row]:
        """A transformer's charging as shunts, since pandapower's transformers can only be inductive."""
        if self.b_pu == 0:
            return []
        q_mvar = -self.b_pu / 2 * BASE_MVA
        return [
            shunt_row(self.from_bus, self.from_kv, q_mvar / self.tap**2),
            shunt_row(self.to_bus, self.to_kv, q_mvar),
        ]


def cost_row(constant: float, per_mw: float, per_mw2: float = 0.0) -> Row:
    """A row of `poly_cost`, but for its `et` and `element`."""
    reactive = dict.fromkeys(("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"), 0.0)
    return {"cp0_eur": constant, "cp1_eur_per_mw": per_mw, "cp2_eur_per_mw2": per_mw2, **reactive}


def generator_row(
    bus: int, vm_pu: float | None, p_mw: tuple[float, float], q_mvar: tuple[float, float]
) -> Row:
    """An idle, controllable gen with the given limits; an sgen if it has no voltage set-point."""
    limits = zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), (*p_mw, *q_mvar), strict=True)
    row = {"bus": bus, "p_mw": 0.0, "scaling": 1.0, "controllable": True, "in_service": True}
    row |= {column: value if isfinite(value) or column == "min_p_mw" else nan for column, value in limits}
    if vm_pu is None:
        return {**row, "q_mvar": 0.0, "current_source": True}
    return {**row, "vm_pu": vm_pu, "slack": False, "slack_weight": 0.0}


def load_row(bus: int) -> Row:
    """An idle load of constant power."""
    shares = {f"const_{kind}_{power}_percent": 0.0 for kind in "zi" for power in "pq"}
    return {"bus": bus, "p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "in_service": True, **shares}


def next_index(frame: pd.DataFrame) -> int:
    return int(frame.index.max()) + 1 if len(frame) else 0


def append_rows(net: pandapowerNet, table: str, rows: Mapping[int, Row] | Sequence[Row]) -> None:
    """Add rows, by index or after the last, all at once: pandapower's `create_` functions are slow."""
    if not rows:
        return
    old = net[table]
    if not isinstance(rows, Mapping):
        rows = dict(enumerate(rows, next_index(old)))
    columns = {}
    for column in dict.fromkeys([*old.columns, *(key for row in rows.values() for key in row)]):
        before = old[column].tolist() if column in old else [None] * len(old)
        values = before + [row.get(column) for row in rows.values()]
        dtype = old[column].dtype if column in old else pd.Series([v for v in values if v is not None]).dtype
        if column == "controllable" or dtype == np.dtype(bool):
            default = column == "controllable" and table == "gen"
            columns[column] = np.array([default if pd.isna(value) else bool(value) for value in values])
        else:
            columns[column] = _as_type(values, dtype)
    net[table] = pd.DataFrame(columns, index=[*old.index, *rows])


def _as_type(values: list[Any], dtype: Any) -> Any:
    """An array of the type that the column had, as far as its new values allow."""
    if not pd.api.types.is_numeric_dtype(dtype):
        return np.fromiter(values, dtype=object)
    floats = np.array([np.nan if value is pd.NA else value for value in values], dtype=float)
    if pd.api.types.is_extension_array_dtype(dtype):
        return pd.array(floats, dtype=dtype) if not np.any(floats % 1 > 0) else floats
    return floats.astype(dtype) if dtype.kind in "iu" and np.all(floats % 1 == 0) else floats
