"""What an outage cuts off from the rest of the grid."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tepplat.plugin import Branch, Grid, Link, Outage, Problem, State


class Islands:
    """The parts of a grid that has the given circuits."""

    def __init__(self, grid: Grid, circuits: Sequence[Branch | Link]) -> None:
        self._bus_count = len(grid.buses)
        self._ends = np.array([(c.from_bus, c.to_bus) for c in circuits], dtype=np.int32).reshape(-1, 2)
        self._assets = np.array([c.asset if isinstance(c, Branch) else c.name for c in circuits], dtype=str)
        self.intact = self.after(())
        # A little for each bus settles which piece is the main one where none has load.
        self._load_mw = np.full(self._bus_count, 1e-9)
        for load in grid.loads:
            self._load_mw[load.bus] += max(load.p_mw, 0.0)
        for unit in grid.units:
            self._load_mw[unit.bus] += max(-unit.max_mw, 1e-6) if unit.is_customer else 1e-6 * unit.is_slack

    def after(self, lost: Sequence[str]) -> np.ndarray:
        """Each bus's island."""
        ends = self._ends[~np.isin(self._assets, lost)]
        graph = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(self._bus_count,) * 2)
        return connected_components(graph, directed=False)[1]

    def cut_off(self, lost: Sequence[str]) -> np.ndarray:
        """Whether each bus is left outside the piece of its island that has most load."""
        after = self.after(lost)
        largest_first = np.argsort(-np.bincount(after, self._load_mw)[after], kind="stable")
        anchors = largest_first[np.unique(self.intact[largest_first], return_index=True)[1]]
        return after != after[anchors][self.intact]


class _Stuck(NamedTuple):
    """Power that the operator has no say in, and that is no customer's."""

    name: str
    bus: int
    most_mw: float  # injected, so negative for a draw
    mvar_per_mw: float = 0.0


def stuck_power(problem: Problem) -> list[_Stuck]:
    grid, is_given = problem.grid, problem.study.options.model.dispatch == "given"
    found = []
    for unit in grid.units:
        if not is_given or unit.is_slack or unit.plant:
            most_mw = max(unit.min_mw, 0.0) + min(unit.max_mw, 0.0)
        else:
            most_mw = unit.max_mw * problem.profile(unit.profile).max() if unit.profile else unit.setpoint_mw
        if most_mw and not unit.is_customer:
            found.append(
                _Stuck(
                    unit.name,
                    unit.bus,
                    most_mw,
                    unit.min_mvar / most_mw if unit.min_mvar == unit.max_mvar else 0.0,
                )
            )
    for load in grid.loads:
        if (most_mw := -(load.p_mw * problem.load_level(load.profile, load.sheddable)).min()) > 0:
            found.append(_Stuck(load.name, load.bus, most_mw, load.q_mvar / load.p_mw))
    if not problem.physics.has_voltages:  # else a dead bus's shunts draw nothing anyway
        found += [_Stuck(bus.name, n, -bus.shunt_mw) for n, bus in enumerate(grid.buses) if bus.shunt_mw]
    return found


def allow_trips(state: State) -> None:
    """What can't be turned down trips when it is cut off, so its island need not balance it."""
    grid = state.grid
    if not (stuck := stuck_power(state.problem)):
        return
    existing = Islands(grid, [branch for branch in grid.branches if branch.candidate is None])
    complete = Islands(grid, grid.branches)

    @cache
    def cut_off(lost: tuple[str, ...]) -> np.ndarray:
        return existing.cut_off(lost) | complete.cut_off(lost)

    def may_trip(own: _Stuck, outage: Outage) -> float:
        return float(cut_off(outage.assets)[own.bus] and own.name not in outage.assets)

    block = state.operator
    block.tripped_mw, block.trip_limits = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    for own in stuck:
        share = state.outage_data(partial(may_trip, own))
        if not isinstance(share, float) or share:
            tripped_mw, sign = block.tripped_mw.add(), np.sign(own.most_mw)
            block.trip_limits.add(tripped_mw <= abs(own.most_mw) * share)
            if (varying_mw := _varying_mw(state, own)) is not None:
                block.trip_limits.add(tripped_mw <= varying_mw)
            lost_mw = -sign * tripped_mw
            state.add_injection(own.bus, lost_mw, q_mvar=own.mvar_per_mw * lost_mw, max_mw=abs(own.most_mw))


def _varying_mw(state: State, own: _Stuck) -> Any:
    """What it injects in this state, if that isn't always its most."""
    for load in (load for load in state.grid.loads if load.name == own.name):
        return state.data(np.maximum(-load.p_mw * state.problem.load_level(load.profile, load.sheddable), 0))
    return next(
        (state.output(unit) for unit in state.grid.units if unit.name == own.name and unit.profile), None
    )


def trips_alone(problem: Problem) -> Callable[[Outage], bool]:
    """Tells the outages that cut off nothing but stuck power: others must make up for it."""
    grid, stuck = problem.grid, [own.bus for own in stuck_power(problem)]
    islands = Islands(grid, [branch for branch in grid.branches if branch.candidate is None])
    customers = [load.bus for load in grid.loads if load.p_mw > 0] + [
        u.bus for u in grid.units if u.is_customer
    ]

    dispatched = [unit.bus for unit in grid.units if unit.min_mw < unit.max_mw]

    def applies(outage: Outage) -> bool:
        is_cut_off = islands.cut_off(outage.assets)
        return bool(is_cut_off[stuck].any() and not is_cut_off[customers + dispatched].any())

    return applies if stuck else lambda _: False


def stranded_loads(problem: Problem) -> Iterator[str]:
    """Describe the loads that an outage parts from all generation, though every candidate is built."""
    grid = problem.grid
    islands = Islands(grid, [*grid.branches, *grid.links])
    named: set[str] = set()
    for outage in problem.outages:
        island = islands.after(outage.assets)
        fed = {island[unit.bus] for unit in grid.units if unit.max_mw > 0 and unit.name not in outage.assets}
        fed |= {island[load.bus] for load in grid.loads if load.p_mw < 0}
        for load in grid.loads:
            if load.p_mw > 0 and island[load.bus] not in fed and load.name not in named:
                named.add(load.name)
                yield f"{load.name} at bus {grid.buses[load.bus].name} (loss of {outage.name})"
