"""What an outage cuts off from the rest of the grid."""

from collections.abc import Iterator, Sequence
from functools import cache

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

    def after(self, lost: Sequence[str]) -> np.ndarray:
        """Each bus's island."""
        ends = self._ends[~np.isin(self._assets, lost)]
        graph = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(self._bus_count,) * 2)
        return connected_components(graph, directed=False)[1]

    def cut_off(self, lost: Sequence[str]) -> np.ndarray:
        """Whether each bus is left outside the largest piece of its island."""
        after = self.after(lost)
        largest_first = np.argsort(-np.bincount(after)[after], kind="stable")
        anchors = largest_first[np.unique(self.intact[largest_first], return_index=True)[1]]
        return after != after[anchors][self.intact]


def allow_trips(state: State) -> None:
    """A unit that can't be turned down trips when it is cut off, so its island need not absorb its output."""
    grid = state.grid
    is_given = state.problem.study.options.model.dispatch == "given"
    least_mw = [unit.setpoint_mw if is_given and not unit.is_slack else unit.min_mw for unit in grid.units]
    if not any(mw > 0 for mw in least_mw):
        return
    existing = Islands(grid, [branch for branch in grid.branches if branch.candidate is None])
    complete = Islands(grid, grid.branches)

    @cache
    def cut_off(lost: tuple[str, ...]) -> np.ndarray:
        return existing.cut_off(lost) | complete.cut_off(lost)

    block = state.operator
    block.tripped_mw, block.trip_limits = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    for unit, mw in zip(grid.units, least_mw, strict=True):

        def may_trip(outage: Outage, bus: int = unit.bus, name: str = unit.name) -> float:
            return float(cut_off(outage.assets)[bus] and name not in outage.assets)

        share = state.outage_data(may_trip) if mw > 0 else 0.0
        if not isinstance(share, float) or share:
            tripped_mw = block.tripped_mw.add()
            block.trip_limits.add(tripped_mw <= mw * share)
            state.add_injection(unit.bus, -tripped_mw, max_mw=mw)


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
