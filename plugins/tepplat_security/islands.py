"""What an outage cuts off from the rest of the grid."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tepplat.plugin import Branch, Grid, Link, Load, Outage, Problem, State


class Islands:
    """The parts of a grid that has the given circuits."""

    def __init__(self, grid: Grid, circuits: Sequence[Branch | Link]) -> None:
        self._bus_count = len(grid.buses)
        self._ends = np.array([(c.from_bus, c.to_bus) for c in circuits], dtype=np.int32).reshape(-1, 2)
        self._assets = np.array([_asset(c) for c in circuits], dtype=str)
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


class Cuts:
    """The buses that an outage can cut off, under one plan or another."""

    def __init__(self, grid: Grid) -> None:
        def islands(circuits: Sequence[Branch | Link]) -> list[Islands]:
            return [Islands(grid, [c for c in circuits if c.candidate is None]), Islands(grid, circuits)]

        circuits: list[Branch | Link] = [*grid.branches, *grid.links]
        self._views = islands(grid.branches) + (islands(circuits) if grid.links else [])
        self._slacks = [unit.bus for unit in grid.units if unit.is_slack]
        is_dead = np.array([bus.needs_supply for bus in grid.buses])
        self._feeders = [c for c in circuits if is_dead[c.from_bus] or is_dead[c.to_bus]]
        inner = [c for c in self._feeders if is_dead[c.from_bus] and is_dead[c.to_bus]]
        self._is_dead, self._cluster = is_dead, Islands(grid, inner).intact
        self._known: dict[tuple[str, ...], np.ndarray] = {}

    def buses(self, lost: tuple[str, ...]) -> np.ndarray:
        if lost not in self._known:
            is_cut = np.any([view.cut_off(lost) for view in self._views], axis=0)
            # What only candidates reach may hang on any one of them.
            hit = [
                bus
                for c in self._feeders
                if _asset(c) in lost or is_cut[c.from_bus] or is_cut[c.to_bus]
                for bus in (c.from_bus, c.to_bus)
            ]
            self._known[lost] = is_cut | (self._is_dead & np.isin(self._cluster, self._cluster[hit]))
        return self._known[lost]

    def isolates(self, bus: int, lost: tuple[str, ...]) -> bool:
        return bool(self.buses(lost)[bus])

    def strands(self, link: Link, lost: tuple[str, ...]) -> bool:
        """Whether a converter is cut off, or loses part of an island that has no slack."""
        island, is_cut, ends = self._views[0].intact, self.buses(lost), [link.from_bus, link.to_bus]
        weakened = np.setdiff1d(island[is_cut], island[self._slacks])
        return bool(is_cut[ends].any() or np.isin(island[ends], weakened).any())


def _asset(circuit: Branch | Link) -> str:
    return circuit.asset if isinstance(circuit, Branch) else circuit.name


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
        if (most_mw := -_drawn_mw(problem, load).min()) > 0:
            found.append(_Stuck(load.name, load.bus, most_mw, load.q_mvar / load.p_mw))
    if not problem.physics.has_voltages:  # else a dead bus's shunts draw nothing anyway
        found += [_Stuck(bus.name, n, -bus.shunt_mw) for n, bus in enumerate(grid.buses) if bus.shunt_mw]
    return found


def stuck_links(problem: Problem) -> list[tuple[Link, float]]:
    """The DC lines that can't stand idle, each with the least that it carries."""
    is_given = problem.study.options.model.dispatch == "given"
    least_mw = [
        (link, link.setpoint_mw if is_given else max(link.min_mw, 0.0) + min(link.max_mw, 0.0))
        for link in problem.grid.links
        if link.candidate is None
    ]
    return [(link, mw) for link, mw in least_mw if mw]


def allow_trips(state: State) -> None:
    """What can't be turned down trips when it is cut off, so its island need not balance it."""
    stuck, links = stuck_power(state.problem), stuck_links(state.problem)
    if not stuck and not links:
        return
    cuts, block = Cuts(state.grid), state.operator
    block.tripped_mw, block.trip_limits = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()

    def tripped(name: str, most_mw: float, is_cut_off: Callable[[tuple[str, ...]], bool]) -> Any:
        share = state.outage_data(
            lambda outage: float(name not in outage.assets and is_cut_off(outage.assets))
        )
        if isinstance(share, float) and not share:
            return None
        tripped_mw = block.tripped_mw.add()
        block.trip_limits.add(tripped_mw <= abs(most_mw) * share)
        return tripped_mw

    for own in stuck:
        if (tripped_mw := tripped(own.name, own.most_mw, partial(cuts.isolates, own.bus))) is not None:
            if (varying_mw := _varying_mw(state, own)) is not None:
                block.trip_limits.add(tripped_mw <= varying_mw)
            lost_mw = -np.sign(own.most_mw) * tripped_mw
            state.add_injection(own.bus, lost_mw, q_mvar=own.mvar_per_mw * lost_mw, max_mw=abs(own.most_mw))
    for link, least_mw in links:
        if (tripped_mw := tripped(link.name, least_mw, partial(cuts.strands, link))) is not None:
            for bus, share in ((link.from_bus, 1.0), (link.to_bus, link.loss_share - 1)):
                state.add_injection(bus, np.sign(least_mw) * share * tripped_mw, max_mw=abs(least_mw))


def _drawn_mw(problem: Problem, load: Load) -> np.ndarray:
    return load.p_mw * problem.load_level(load.profile, load.sheddable)


def _varying_mw(state: State, own: _Stuck) -> Any:
    """What it injects in this state, if that isn't always its most."""
    for load in (load for load in state.grid.loads if load.name == own.name):
        return state.data(np.maximum(-_drawn_mw(state.problem, load), 0))
    return next(
        (state.output(unit) for unit in state.grid.units if unit.name == own.name and unit.profile), None
    )


def trips_alone(problem: Problem) -> Callable[[Outage], bool]:
    """Tells the outages that cut off nothing but stuck power: others must make up for it."""
    grid, stuck, links = problem.grid, [own.bus for own in stuck_power(problem)], stuck_links(problem)
    if not stuck and not links:
        return lambda _: False
    cuts = Cuts(grid)
    others = [load.bus for load in grid.loads if _drawn_mw(problem, load).max() > 0]
    others += [unit.bus for unit in grid.units if unit.is_customer or unit.min_mw < unit.max_mw]

    def applies(outage: Outage) -> bool:
        is_cut_off = cuts.buses(outage.assets)
        trips = is_cut_off[stuck].any() or any(cuts.strands(link, outage.assets) for link, _ in links)
        return bool(trips and not is_cut_off[others].any())

    return applies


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
