"""The expanded, dispatched pandapower net of every state, held compactly."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tepplat.grid.rows import append_rows, shunt_row

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class StateNets:
    """One net a stage, and the set-points that turn it into each of that stage's states.

    `states` has a row a state, numbered from 0, with at least `stage`. `setpoints` has the same rows and a
    column for each value that is written, named like `gen:3:p_mw`. NaN leaves the stage's value as it is.
    """

    stages: Sequence[pandapowerNet]
    states: pd.DataFrame
    setpoints: pd.DataFrame
    #: What DC planning drew at each bus for the losses. It is in no net, since `runpp` finds its own.
    dc_losses_mw: pd.DataFrame | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of_net(cls, net: pandapowerNet) -> StateNets:
        """A single state: the net as it is."""
        states = pd.DataFrame(
            {"stage": [0], "scenario": ["base"], "period": ["all"], "probability": [1.0], "hours": [8760.0]}
        ).rename_axis("state")
        return cls((copy.deepcopy(net),), states, pd.DataFrame(index=states.index))

    def __len__(self) -> int:
        return len(self.states)

    def net(self, state: int) -> pandapowerNet:
        """A fresh net of one state, which the caller may change."""
        net = copy.deepcopy(self.stages[int(self.states["stage"].iloc[state])])
        self.apply(net, state)
        return net

    def apply(self, net: pandapowerNet, state: int) -> None:
        """Write a state's set-points into a net of the same stage: quicker than a fresh copy."""
        values = self.setpoints.iloc[state].to_numpy(dtype=float)
        for (table, column), (indices, positions) in self._targets.items():
            wanted = np.isin(indices, net[table].index) & ~np.isnan(values[positions])
            if wanted.any():
                is_flag = column in net[table] and net[table][column].dtype == bool
                own = values[positions[wanted]]
                net[table].loc[indices[wanted], column] = own != 0 if is_flag else own

    def for_dc_flow(self) -> StateNets:
        """The nets in which `rundcpp` finds the planned flows: shunts draw what DC planning lost."""
        if self.dc_losses_mw is None:
            return self
        stages, buses = copy.deepcopy(self.stages), self.dc_losses_mw.columns
        first = 1 + max(max(net.shunt.index, default=-1) for net in stages)
        for net in stages:
            rows = (shunt_row(bus, net.bus.at[bus, "vn_kv"], 0.0) | {"name": "losses"} for bus in buses)
            append_rows(net, "shunt", dict(enumerate(rows, first)))
        drawn = self.dc_losses_mw.set_axis([f"shunt:{first + n}:p_mw" for n in range(len(buses))], axis=1)
        setpoints = self.setpoints.join(drawn)
        setpoints[setpoints.filter(like=":planned_losses_mw").columns] = 0.0  # else they would count twice
        return StateNets(stages, self.states, setpoints)

    @cached_property
    def _targets(self) -> dict[tuple[str, str], np.ndarray]:
        targets: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for position, label in enumerate(self.setpoints.columns):
            table, index, column = label.split(":")
            targets.setdefault((table, column), []).append((int(index), position))
        return {target: np.array(pairs).T for target, pairs in targets.items()}
