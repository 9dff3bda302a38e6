"""Any edit of each state's net, turned back into stage nets and set-points so that it can be saved."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tepplat.errors import PluginError
from tepplat.grid.state_nets import StateNets
from tepplat.grid.tables import numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def reshaped(nets: StateNets, edit: Callable[[pandapowerNet, int], None], editor: str) -> StateNets:
    """The nets after `edit(net, state)`. Each stage's net becomes that of its first state."""
    firsts: dict[int, pandapowerNet] = {}
    differences: list[dict[str, float]] = []
    for state, stage in enumerate(nets.states["stage"].tolist()):
        net = _with_own_tables(nets.stages[stage]) if stage in firsts else copy.deepcopy(nets.stages[stage])
        nets.apply(net, state)
        edit(net, state)
        try:
            differences.append(dict(_differences(firsts.setdefault(stage, net), net)))
        except ValueError as error:
            raise PluginError(
                f"plugin {editor} failed in shape_net: {error} in state {state} than in its stage's first. "
                "Add the same rows in every state, and let only numbers and flags vary."
            ) from None
    stages = tuple(firsts.get(stage, net) for stage, net in enumerate(nets.stages))
    setpoints = pd.DataFrame(differences, index=nets.states.index, dtype=float)
    setpoints = setpoints.reindex(columns=list(dict.fromkeys([*nets.setpoints.columns, *setpoints.columns])))
    for (
        label
    ) in setpoints.columns:  # written out in full, since a check may reuse one state's net for the next
        table, index, column = label.split(":")
        usual = [float(_cell(net[table], int(index), column)) for net in stages]
        setpoints[label] = setpoints[label].fillna(nets.states["stage"].map(usual.__getitem__))
    return StateNets(stages, nets.states, setpoints)


def _tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    is_input = {name: not name.startswith(("res_", "_")) for name in net}
    return {name: own for name, own in net.items() if is_input[name] and isinstance(own, pd.DataFrame)}


def _with_own_tables(net: pandapowerNet) -> pandapowerNet:
    borrowed = copy.copy(net)
    borrowed.update({name: table.copy() for name, table in _tables(net).items()})
    return borrowed


def _cell(frame: pd.DataFrame, index: int, column: str) -> float:
    return numbers(frame, column)[frame.index.get_loc(index)] if index in frame.index else np.nan


def _differences(first: pandapowerNet, net: pandapowerNet) -> Iterator[tuple[str, float]]:
    for name, frame in _tables(net).items():
        usual = first.get(name)
        if usual is not None and ((frame.empty and usual.empty) or frame.equals(usual)):
            continue
        if usual is None or not (frame.index.equals(usual.index) and frame.columns.equals(usual.columns)):
            raise ValueError(f"net.{name} has other rows or columns")
        for column in frame.columns:
            if frame[column].equals(usual[column]):
                continue
            values = numbers(frame, column)
            differs = (frame[column] != usual[column]) & (frame[column].notna() | usual[column].notna())
            rows = np.flatnonzero(differs.fillna(True).to_numpy(dtype=bool))
            if np.isnan(values[rows]).any():
                raise ValueError(f"net.{name}.{column} has other text or empty cells")
            yield from ((f"{name}:{frame.index[row]}:{column}", values[row]) for row in rows)
