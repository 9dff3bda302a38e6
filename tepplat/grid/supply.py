"""Which parts of a grid are energised.

A part runs if it has a slack, or customers and the means to balance them. Any other is dead, as it is to
pandapower, until a candidate joins it to one that runs. Nothing in a dead part has to run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tepplat.grid.elements import Branch, Grid, Link, Load
from tepplat.grid.per_unit import per_unit
from tepplat.grid.reading import DEAD_END, in_service
from tepplat.grid.tables import BUS_COLUMNS, Notes, flags
from tepplat.grid.topology import island_labels

if TYPE_CHECKING:
    import pandas as pd
    from pandapower import pandapowerNet

_OCCUPANTS = ("ext_grid", "gen", "sgen", "storage", "load", "motor", "ward", "xward")


def dead_end_dclines(net: pandapowerNet) -> pd.Index:
    """Those in service with an end that is out of service, or that nothing else is connected to.

    pandapower keeps the other end going, with power from nowhere.
    """
    switched_on, live = net.dcline.index[flags(net.dcline, "in_service")], in_service(net, "dcline")
    if live.empty:
        return switched_on
    model = per_unit(net)
    island = island_labels(
        len(model.nodes), zip(model.branches.from_node, model.branches.to_node, strict=True)
    )
    occupied = [model.node_of_bus[bus] for table in _OCCUPANTS for bus in in_service(net, table)["bus"]]
    ends = live[list(BUS_COLUMNS["dcline"])].map(model.node_of_bus.get).to_numpy()
    return switched_on.difference(live.index[~_is_dead_end(island, occupied, ends)])


def switch_off_dead_ends(net: pandapowerNet) -> pd.Index:
    """Returns their indices."""
    dead = dead_end_dclines(net)
    net.dcline.loc[dead, "in_service"] = False
    return dead


def _is_dead_end(island: np.ndarray, occupied: Sequence[int], ends: np.ndarray) -> np.ndarray:
    """For each link, whether it is all that one of its ends' islands has, once other dead ends are gone."""
    is_dead, at = np.zeros(len(ends), dtype=bool), island[ends.astype(int).reshape(-1, 2)]
    while True:
        users = np.bincount(
            np.concatenate([island[list(occupied)], at[~is_dead].ravel()]), minlength=len(island)
        )
        if not (found := ~is_dead & (users[at] == 1).any(axis=1)).any():
            return is_dead
        is_dead |= found


def _dead_end_links(grid: Grid, circuits: Sequence[Branch | Link], occupied: Sequence[int]) -> list[Link]:
    links, branches = (
        [c for c in circuits if isinstance(c, Link)],
        [c for c in circuits if isinstance(c, Branch)],
    )
    island = island_labels(len(grid.buses), _ends(branches))
    is_dead = _is_dead_end(island, occupied, np.array(_ends(links)))
    return [link for link, dead in zip(links, is_dead, strict=True) if dead]


def parts_today(grid: Grid) -> np.ndarray:
    """A label for each bus, shared by those that are joined before anything is built."""
    existing = [circuit for circuit in _circuits(grid) if circuit.candidate is None]
    occupied = [unit.bus for unit in grid.units if unit.plant is None] + [load.bus for load in grid.loads]
    dead = {link.name for link in _dead_end_links(grid, existing, occupied)}
    return island_labels(len(grid.buses), _ends(circuit for circuit in existing if circuit.name not in dead))


def with_supply_marked(grid: Grid, lowest_mw: Callable[[Load], float], notes: Notes) -> Grid:
    """Mark the buses that are dead today, and leave out what is dead whatever is built."""
    occupied = [unit.bus for unit in grid.units] + [load.bus for load in grid.loads]
    dead_ends = [link for link in _dead_end_links(grid, _circuits(grid), occupied) if link.candidate is None]
    notes.add_named(DEAD_END, (link.name for link in dead_ends))
    grid = replace(grid, links=tuple(link for link in grid.links if link not in dead_ends))
    runs = _runs(grid, parts_today(grid), lowest_mw)
    whole = island_labels(len(grid.buses), _ends(_circuits(grid)))
    may_run = np.isin(whole, whole[runs]) | _runs(grid, whole, lowest_mw)
    has_slack = np.isin(whole, [whole[unit.bus] for unit in grid.units if unit.is_slack])
    alone = [unit for unit in grid.units if may_run[unit.bus] and not has_slack[unit.bus] and not unit.plant]
    notes.add_named(
        "No slack reaches these, so they run as an island that pandapower would leave out",
        (unit.name for unit in alone),
    )
    units = [unit for unit in grid.units if not may_run[unit.bus] and not unit.plant]
    loads = [load for load in grid.loads if not may_run[load.bus]]
    links = [link for link in grid.links if not may_run[link.from_bus] and link.candidate is None]
    shed = [load for load in loads if load.sheddable and load.p_mw > 0]
    notes.add_named("No source can reach this load, whatever is built", (load.name for load in shed))
    left_out = {each.name for kind in (units, loads, links) for each in kind} - {load.name for load in shed}
    notes.add_named("Left out, being cut off from the grid", sorted(left_out))
    buses = [
        replace(bus, needs_supply=not is_running, shunt_mw=bus.shunt_mw * bool(is_reached))
        for bus, is_running, is_reached in zip(grid.buses, runs, may_run, strict=True)
    ]
    return replace(
        grid,
        buses=tuple(buses),
        units=tuple(unit for unit in grid.units if unit.name not in left_out),
        loads=tuple(load for load in grid.loads if load.name not in left_out),
        links=tuple(link for link in grid.links if link.name not in left_out),
    )


def _runs(grid: Grid, part: np.ndarray, lowest_mw: Callable[[Load], float]) -> np.ndarray:
    """Whether each bus's part can run on its own, if need be with its candidate plants."""
    has_slack, has_customers, most_mw, surplus_mw = np.zeros((4, len(part)))
    for unit in grid.units:
        own = part[unit.bus]
        has_slack[own] += unit.is_slack
        has_customers[own] += unit.is_customer
        most_mw[own] += unit.max_mw
        surplus_mw[own] += unit.min_mw
    for load in grid.loads:
        own = part[load.bus]
        has_customers[own] += load.p_mw > 0
        most_mw[own] -= 0.0 if load.sheddable and load.p_mw > 0 else load.p_mw
        surplus_mw[own] -= lowest_mw(load)
    shunt_mw = np.bincount(part, [bus.shunt_mw for bus in grid.buses], len(part))
    balances = (most_mw > shunt_mw) & (surplus_mw <= shunt_mw + 1e-9)
    return ((has_slack > 0) | ((has_customers > 0) & balances))[part]


def _circuits(grid: Grid) -> list[Branch | Link]:
    return [*grid.branches, *grid.links]


def _ends(circuits: Iterable[Branch | Link]) -> list[tuple[int, int]]:
    return [(circuit.from_bus, circuit.to_bus) for circuit in circuits]
