"""What an outage cuts off from the rest of the grid."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tepplat.plugin import Branch, Grid, Link, Outage, Problem, State, Unit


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
            self._load_mw[load.bus] += abs(load.p_mw)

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


def allow_trips(state: State) -> None:
    """A unit that can't be turned down trips when it is cut off, so its island need not absorb its output."""
    grid = state.grid
    stuck_mw = [_stuck_mw(state.problem, unit) for unit in grid.units]
    if not any(mw > 0 for mw in stuck_mw):
        return
    existing = Islands(grid, [branch for branch in grid.branches if branch.candidate is None])
    complete = Islands(grid, grid.branches)

    @cache
    def cut_off(lost: tuple[str, ...]) -> np.ndarray:
        return existing.cut_off(lost) | complete.cut_off(lost)

    def may_trip(unit: Unit, outage: Outage) -> float:
        return float(cut_off(outage.assets)[unit.bus] and unit.name not in outage.assets)

    block = state.operator
    block.tripped_mw, block.trip_limits = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    for unit, most_mw, output_mw in zip(grid.units, stuck_mw, state.unit_mw, strict=True):
        share = state.outage_data(partial(may_trip, unit)) if most_mw > 0 else 0.0
        if not isinstance(share, float) or share:
            tripped_mw = block.tripped_mw.add()
            block.trip_limits.add(tripped_mw <= most_mw * share)
            if unit.profile:
                block.trip_limits.add(tripped_mw <= output_mw)
            state.add_injection(unit.bus, -tripped_mw, max_mw=most_mw)


def _stuck_mw(problem: Problem, unit: Unit) -> float:
    """The most output that the operator ever has no say in."""
    if problem.study.options.model.dispatch != "given" or unit.is_slack or unit.plant:
        return unit.min_mw
    return unit.max_mw * problem.profile(unit.profile).max() if unit.profile else unit.setpoint_mw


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
