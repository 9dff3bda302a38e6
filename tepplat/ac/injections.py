"""What one state injects and draws: the units and loads of a net as arrays, in MW and Mvar as they act."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.ac.circuit import Circuit
from tepplat.ac.nets import some
from tepplat.grid.tables import flags, numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

#: The tables that are read for every state. A change to any other needs a new `Circuit`.
INJECTION_TABLES = ("ext_grid", "gen", "sgen", "storage", "load", "dcline")


@dataclass(frozen=True, eq=False)
class Units:
    """Everything with a set-point, as an injection. A dcline is two units, and a controllable load is one.

    Ranges have two rows, the least and the most.
    """

    table: np.ndarray
    row: np.ndarray  # position in the table
    name: np.ndarray
    side: np.ndarray  # "from" or "to" for the ends of a dcline
    bus: np.ndarray
    node: np.ndarray
    on: np.ndarray
    scaling: np.ndarray  # from the table's value to the injection, so negative for what consumes
    p_mw: np.ndarray
    q_mvar: np.ndarray
    vm_pu: np.ndarray  # NaN where it doesn't hold a voltage
    va_rad: np.ndarray  # of a slack
    p_range: np.ndarray
    q_range: np.ndarray
    is_slack: np.ndarray
    controllable: np.ndarray
    slack_weight: np.ndarray

    @property
    def regulates(self) -> np.ndarray:
        return self.on & ~np.isnan(self.vm_pu)

    @property
    def generates(self) -> np.ndarray:
        return self.on & ((self.table == "gen") | (self.table == "sgen") | (self.table == "ext_grid"))

    def switching_off(self, lost: np.ndarray) -> Units:
        kept = self.on & ~lost
        return replace(
            self,
            on=kept,
            is_slack=self.is_slack & kept,
            controllable=self.controllable & kept,
            p_mw=self.p_mw * kept,
            q_mvar=self.q_mvar * kept,
            slack_weight=self.slack_weight * kept,
        )


@dataclass(frozen=True, eq=False)
class Loads:
    """The loads that aren't controllable."""

    row: np.ndarray
    bus: np.ndarray
    node: np.ndarray
    s_mva: np.ndarray


def read_loads(net: pandapowerNet, circuit: Circuit) -> Loads:
    bus = circuit.buses.get_indexer(net.load.bus)
    s_mva = (numbers(net.load, "p_mw") + 1j * numbers(net.load, "q_mvar")) * numbers(net.load, "scaling")
    row = np.flatnonzero(
        flags(net.load, "in_service", True) & circuit.bus_on[bus] & ~flags(net.load, "controllable", False)
    )
    return Loads(row, bus[row], circuit.bus_node[bus[row]], s_mva[row])


def read_units(net: pandapowerNet, circuit: Circuit) -> Units:
    parts = [_ext_grids(net.ext_grid), _gens(net.gen)]
    parts += [_static(net[table], table) for table in ("sgen", "storage", "load") if len(net[table])]
    parts += [_converters(net.dcline, side) for side in ("from", "to") if len(net.dcline)]
    for part in parts:
        part["bus"] = circuit.buses.get_indexer(part["bus"])
        part["node"] = circuit.bus_node[part["bus"]]
    if len(net.xward):
        parts.append(_xwards(net.xward, circuit))
    joined = {f.name: np.concatenate([part[f.name] for part in parts], axis=-1) for f in fields(Units)}
    present = joined["on"] & circuit.bus_on[joined["bus"]]
    return Units(**{name: values[..., present] for name, values in joined.items()})


def _common(frame: pd.DataFrame, table: str, bus: str = "bus", **own: Any) -> dict[str, np.ndarray]:
    count = len(frame)
    values = {
        "table": np.array(table, dtype=object),
        "row": np.arange(count),
        "name": np.array([f"{table}:{index}" for index in frame.index], dtype=object),
        "side": np.array("", dtype=object),
        "bus": frame[bus].to_numpy(dtype=int),
        "on": flags(frame, "in_service", True),
        "scaling": 1.0,
        "p_mw": 0.0,
        "q_mvar": 0.0,
        "vm_pu": np.nan,
        "va_rad": 0.0,
        "is_slack": False,
        "controllable": False,
        "slack_weight": 0.0,
    } | own
    return {
        name: np.broadcast_to(value, (2, count) if name.endswith("range") else count)
        for name, value in values.items()
    }


def _range(frame: pd.DataFrame, quantity: str, least: Any = -np.inf, most: Any = np.inf) -> np.ndarray:
    return np.array([numbers(frame, f"min_{quantity}", least), numbers(frame, f"max_{quantity}", most)])


def _ext_grids(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return _common(
        frame,
        "ext_grid",
        p_mw=numbers(frame, "p_disp_mw", 0),
        vm_pu=numbers(frame, "vm_pu"),
        va_rad=np.radians(numbers(frame, "va_degree", 0)),
        p_range=_range(frame, "p_mw"),
        q_range=_range(frame, "q_mvar"),
        is_slack=True,
        controllable=flags(frame, "controllable", False),
        slack_weight=numbers(frame, "slack_weight", 1),
    )


def _gens(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    scaling, is_slack = numbers(frame, "scaling"), flags(frame, "slack", False)
    p_mw = numbers(frame, "p_mw") * scaling
    controllable = flags(frame, "controllable", True) & (scaling != 0)
    p_range = _range(frame, "p_mw", least=np.where(is_slack, -np.inf, np.minimum(p_mw, 0)))
    p_range[0, ~controllable & ~is_slack] = -np.inf
    return _common(
        frame,
        "gen",
        scaling=scaling,
        p_mw=p_mw,
        vm_pu=numbers(frame, "vm_pu"),
        p_range=p_range,
        q_range=_range(frame, "q_mvar"),
        is_slack=is_slack,
        controllable=controllable,
        slack_weight=numbers(frame, "slack_weight", 0),
    )


def _static(frame: pd.DataFrame, table: str) -> dict[str, np.ndarray]:
    """Units with given active and reactive power. Without limits they may only fall towards zero."""
    scaling, q_mvar = numbers(frame, "scaling"), numbers(frame, "q_mvar")
    if table == "sgen":  # as runpp does when it enforces reactive limits
        q_mvar = np.clip(q_mvar, *_range(frame, "q_mvar"))
    p_mw, q_mvar = numbers(frame, "p_mw") * scaling, q_mvar * scaling
    controllable = flags(frame, "controllable", False)
    on = flags(frame, "in_service", True) & (controllable | (table != "load"))
    p_range = _range(frame, "p_mw", np.minimum(p_mw, 0), np.maximum(p_mw, 0))
    p_range[0, ~controllable] = -np.inf
    q_range = np.where(controllable, _range(frame, "q_mvar", q_mvar, q_mvar), q_mvar)
    sign = 1 if table == "sgen" else -1
    return _common(
        frame,
        table,
        on=on,
        scaling=sign * scaling,
        p_mw=sign * p_mw,
        q_mvar=sign * q_mvar,
        p_range=sign * p_range[::sign],
        q_range=sign * q_range[::sign],
        controllable=controllable & (scaling != 0),
    )


def _converters(frame: pd.DataFrame, side: str) -> dict[str, np.ndarray]:
    """One end of each dcline. Its `scaling` is the share of the sent power that arrives, or 1 if it sends."""
    p_mw, loss_mw = numbers(frame, "p_mw"), numbers(frame, "loss_mw", 0)
    efficiency, max_mw = 1 - numbers(frame, "loss_percent", 0) / 100, numbers(frame, "max_p_mw", np.inf)
    sends = (p_mw > 0) == (side == "from")
    # A lossy line keeps its direction, since its losses would change ends.
    lossless = (efficiency == 1) & (loss_mw == 0)
    min_mw = numbers(frame, "min_p_mw", np.where(p_mw < 0, -max_mw, 0))
    sent_range = np.where(p_mw > 0, [min_mw, max_mw], [-max_mw, -min_mw])
    sent_range = np.where(lossless, sent_range, np.maximum(sent_range, 0))
    return _common(
        frame,
        "dcline",
        f"{side}_bus",
        side=np.array(side, dtype=object),
        scaling=np.where(sends, 1, efficiency),
        p_mw=np.where(sends, -np.abs(p_mw), np.abs(p_mw) * efficiency - loss_mw),
        vm_pu=numbers(frame, f"vm_{side}_pu"),
        p_range=np.where(sends, -sent_range[::-1], np.array([[-np.inf], [np.inf]])),
        q_range=_range(frame, f"q_{side}_mvar"),
        controllable=np.isfinite(max_mw),
    )


def _xwards(frame: pd.DataFrame, circuit: Circuit) -> dict[str, np.ndarray]:
    """The voltage source behind each extended ward."""
    unlimited = np.array([[-np.inf], [np.inf]])
    part = _common(frame, "xward", vm_pu=numbers(frame, "vm_pu"), p_range=unlimited, q_range=unlimited)
    return part | {"bus": circuit.buses.get_indexer(part["bus"]), "node": circuit.xward_node}


def assumed_limits(units: Units) -> list[str]:
    """Warnings about the machines whose limits the net doesn't give."""
    machines = (units.table == "gen") | (units.table == "ext_grid")
    missing = {
        "max_p_mw is": np.isinf(units.p_range[1]),
        "Reactive limits are": np.isinf(units.q_range).any(axis=0),
    }
    return [
        f"{what} missing at {some(units.name[machines & found])}: taken as unlimited."
        for what, found in missing.items()
        if (machines & found).any()
    ]
