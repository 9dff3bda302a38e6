"""The block of one operating state, written once and compiled for all states."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import pyomo.environ as pyo
from numpy.typing import ArrayLike

from tepplat.errors import blame
from tepplat.grid.elements import Link, Unit
from tepplat.model.decisions import CONNECTION, Decision
from tepplat.model.network import Limits, Network, NetworkCase
from tepplat.model.outage import Outage
from tepplat.model.parameters import Parameters
from tepplat.model.problem import Problem
from tepplat.model.topology import Topology


class State:
    """What `Formulation.build_dispatch` and `build_state` write on. Powers are in MW, costs are an hour's.

    The lists follow the grid's order and hold Pyomo expressions or numbers. Expressions must be linear, but
    for products of a variable with a value from `data`.
    """

    #: The calling formulation's Pyomo blocks. The operator dispatches subject to what is on `operator`.
    #: What is on `planner` only observes that dispatch: a constraint there rules out plans, not dispatches.
    operator: Any
    planner: Any
    #: The base case's equations, from `build_state` on.
    network: Network

    def __init__(
        self, problem: Problem, decisions: Mapping[str, Decision], outages: Sequence[Outage], has_costs: bool
    ) -> None:
        self.problem = problem
        self.grid = problem.grid
        #: False in outages that need only be survived: there nothing is paid, shed or reported.
        self.has_costs = has_costs
        self.unit_mw: list[Any] = []
        self.link_mw: list[Any] = []
        #: `build_dispatch` may replace entries of these two.
        self.demand_mw: list[Any] = []
        self.sheddable_mw: list[Any] = []
        #: From `build_state` on: what is shed, and what is served.
        self.shed_mw: list[Any] = []
        self.load_mw: list[Any] = []
        self.load_mvar: list[Any] = []

        self._decisions = decisions
        self._outages = outages
        self._model = model = pyo.ConcreteModel()
        model.operator, model.planner, model.parameters = pyo.Block(), pyo.Block(), pyo.Block()
        part_count = sum(decision.part_count for decision in decisions.values())
        self._parameters = Parameters(model.parameters, len(problem.states), len(outages), part_count)
        parts = iter(self._parameters.parts)
        self._parts = {key: [next(parts) for _ in range(d.part_count)] for key, d in decisions.items()}
        self._topology = self._topology_under(outages)
        self._injections: list[tuple[int, Any, Any, float]] = []
        self._operator_costs: dict[str, Any] = defaultdict(float)
        self._planner_costs: dict[str, Any] = defaultdict(float)
        self._tiebreak: Any = 0.0
        self._reported: dict[str, Any] = {}
        self._limits: dict[str, Limits] = {}

    def data(self, values: ArrayLike) -> Any:
        """A number that differs by state: give one value for each row of `problem.states`."""
        return self._parameters.datum("state", values)

    @property
    def is_intact(self) -> Any:
        """Like a value from `data`: 1 with nothing lost, and 0 under an outage."""
        return self._parameters.datum("outage", [not outage.assets for outage in self._outages])

    def outage_data(self, value_of: Callable[[Outage], float]) -> Any:
        """A number that differs by outage. The intact grid is an outage of no assets."""
        return self._parameters.datum("outage", [value_of(outage) for outage in self._outages])

    @property
    def is_observed(self) -> bool:
        """Whether the formulations so far gave the planner any cost or constraint that the operator lacks."""
        constraints = self._model.planner.component_data_objects(pyo.Constraint)
        return bool(self._planner_costs) or next(iter(constraints), None) is not None

    def amount(self, key: str) -> Any:
        """The circuits or MW of a decision, such as `plant:NAME`, that are built in this state's stage."""
        return self._decisions[key].part_size * sum(self._parts[key])

    def available_mw(self, unit: Unit) -> Any:
        """What a unit could give by its size and profile, before outages and its connection's limit."""
        size_mw = unit.max_mw if unit.plant is None else self.amount(unit.name)
        return self.data(self.problem.profile(unit.profile)) * size_mw

    def unit_output(self, block: Any, unit: Unit) -> Any:
        """A new variable on `block`, held within the limits that the unit has in this state."""
        if block.component("unit_output_mw") is None:
            block.unit_output_mw, block.unit_limits = pyo.VarList(), pyo.ConstraintList()
        output, in_service = block.unit_output_mw.add(), self._topology.in_service(unit)
        can_be_lost = not isinstance(in_service, float) or in_service == 0
        peak = max(1.0, self.problem.profile(unit.profile).max())
        for sign, limit_mw in ((-1, -unit.min_mw), (1, unit.max_mw * peak)):
            if sign == 1 and (unit.profile or unit.plant):
                block.unit_limits.add(output <= self.available_mw(unit))
                if not can_be_lost:
                    break
            if isfinite(limit_mw):
                block.unit_limits.add(sign * output <= limit_mw * in_service)
            elif can_be_lost:
                block.unit_limits.add(sign * output <= self._throughput_mw(10.0) * in_service)
        if f"{CONNECTION}:{unit.plant}" in self._decisions:
            block.unit_limits.add(output <= self.amount(f"{CONNECTION}:{unit.plant}"))
        return output

    def link_flow(self, block: Any, link: Link) -> Any:
        """A new variable on `block`, held within the limits that the HVDC link has in this state."""
        if block.component("link_flow_mw") is None:
            block.link_flow_mw, block.link_limits = pyo.VarList(), pyo.ConstraintList()
        flow, in_service = block.link_flow_mw.add(), self._topology.in_service(link)
        for sign, limit_mw in ((-1, -link.min_mw), (1, link.max_mw)):
            most_mw = limit_mw if isfinite(limit_mw) else self._throughput_mw(1.0)
            block.link_limits.add(sign * flow <= most_mw * in_service)
        return flow

    def add_injection(self, bus: int, p_mw: Any, *, max_mw: float, q_mvar: Any = 0.0) -> None:
        """In `build_dispatch`: inject power at a bus. `max_mw` bounds its size in either direction."""
        self._injections.append((bus, p_mw, q_mvar, max_mw))

    def add_operator_cost(self, account: str, cost: Any) -> None:
        """Add a cost that the dispatch minimises and that sets prices. `operation_weight` scales it."""
        self._operator_costs[account] += cost

    def add_planner_cost(self, account: str, cost: Any) -> None:
        """Add a cost that the plan pays and the dispatch ignores."""
        self._planner_costs[account] += cost

    def add_tiebreak(self, cost: Any) -> None:
        """Minimise this last, among equally good solutions. It settles reported values and costs nothing."""
        self._tiebreak += cost

    def report(self, name: str, value: Any) -> None:
        """Have a linear expression, or a dict of them, in `Solution.values[name]` with a row a state."""
        if name in self._reported:
            raise ValueError(f"the name '{name}' is reported already")
        self._reported[name] = value

    def report_limits(self, name: str, limits: Limits) -> None:
        """Have what each limit costs at the margin in `Solution.limits[name]`: 0 where it doesn't bind."""
        self._limits[name] = limits

    def copy_network(
        self,
        block: Any,
        *,
        unit_mw: Sequence[Any] | None = None,
        load_mw: Sequence[Any] | None = None,
        load_mvar: Sequence[Any] | None = None,
        link_mw: Sequence[Any] | None = None,
        outage: Outage | None = None,
        max_load_factor: float = 1.0,
    ) -> Network:
        """Write the network again on an empty `block`: a transfer, a stressed case or an outage.

        What isn't given stays as dispatched. `max_load_factor` bounds the copy's load over the state's.
        """
        topology = self._topology
        if outage is not None:
            topology = self._topology_under(
                [replace(outage, assets=o.assets + outage.assets) for o in self._outages]
            )
        grid = self.grid
        injection_mw: list[Any] = [0.0] * len(grid.buses)
        injection_mvar: list[Any] = [0.0] * len(grid.buses)
        for unit, p_mw in zip(grid.units, _or(unit_mw, self.unit_mw), strict=True):
            injection_mw[unit.bus] += p_mw
        loads = zip(grid.loads, _or(load_mw, self.load_mw), _or(load_mvar, self.load_mvar), strict=True)
        for load, p_mw, q_mvar in loads:
            injection_mw[load.bus] -= p_mw
            injection_mvar[load.bus] -= q_mvar
        for link, p_mw in zip(grid.links, _or(link_mw, self.link_mw), strict=True):
            injection_mw[link.from_bus] -= p_mw
            injection_mw[link.to_bus] += p_mw * (1 - link.loss_share) - link.loss_mw * topology.in_service(
                link
            )
        for bus, p_mw, q_mvar, _ in self._injections:
            injection_mw[bus] += p_mw
            injection_mvar[bus] += q_mvar
        unit_share = [
            topology.in_service(unit)
            * (1 if unit.plant is None else self.amount(unit.name) / (unit.max_mw or 1))
            for unit in grid.units
        ]
        case = NetworkCase(
            grid, topology, injection_mw, injection_mvar, unit_share, self._throughput_mw(max_load_factor)
        )
        with blame(self.problem.physics.name, "build"):
            return self.problem.physics.build(block, case)

    def _topology_under(self, outages: Sequence[Outage]) -> Topology:
        return Topology(
            self.grid,
            outages,
            self._parameters,
            lambda name, circuit: self._parts[f"candidate:{name}"][circuit - 1],
            hold_slack_angles=self.problem.study.options.model.dispatch == "given",
        )

    def _throughput_mw(self, load_factor: float) -> float:
        """The most that can be injected in all, or withdrawn in all, whichever is less."""
        grid, problem = self.grid, self.problem
        profiles = {load.profile for load in grid.loads} | {unit.profile for unit in grid.units}
        peak = {name: problem.load_level(name).max() for name in profiles}
        loads_mw = [load.p_mw * max(1.0, peak[load.profile]) * load_factor for load in grid.loads]
        loads_mw += [bus.shunt_mw for bus in grid.buses]
        either_way = sum(max(link.max_mw, -link.min_mw) + abs(link.loss_mw) for link in grid.links)
        either_way += sum(max_mw for *_, max_mw in self._injections)
        supply = sum(
            max(unit.max_mw, unit.setpoint_mw, 0) * max(1.0, peak[unit.profile]) for unit in grid.units
        )
        supply += sum(-p_mw for p_mw in loads_mw if p_mw < 0)
        demand = sum(max(-unit.min_mw, -unit.setpoint_mw, 0) for unit in grid.units)
        demand += sum(p_mw for p_mw in loads_mw if p_mw > 0)
        finite = [abs(mw) for unit in grid.units for mw in (unit.min_mw, unit.max_mw) if isfinite(mw)]
        # Two unlimited grids could trade any amount; the result warns that this is where trade stops.
        unlimited = 2 * (sum(finite) + sum(map(abs, loads_mw)))
        most_mw = min(supply, demand) + either_way
        is_slack_free = problem.study.options.model.dispatch == "given"
        return most_mw if isfinite(most_mw) and not is_slack_free else unlimited + either_way


def _or(given: Sequence[Any] | None, default: Sequence[Any]) -> Sequence[Any]:
    return default if given is None else given
