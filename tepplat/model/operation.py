"""The operator's problem in one state: dispatch, shedding, the network and what formulations add."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import Any

import pyomo.environ as pyo

from tepplat.errors import blame
from tepplat.grid.elements import Link, Unit
from tepplat.model.cost_curves import bounded_output, cost_of
from tepplat.model.decisions import Decision
from tepplat.model.outage import Outage
from tepplat.model.problem import Problem
from tepplat.model.state import State

OPERATION = "operation"
SHEDDING = "shedding"


def build_state(
    problem: Problem, decisions: Mapping[str, Decision], outages: Sequence[Outage], has_costs: bool
) -> State:
    state = State(problem, decisions, outages, has_costs)
    block = state._model.operator
    block.segment_mw, block.power_mw, block.rules = pyo.VarList(), pyo.VarList(), pyo.ConstraintList()
    state.add_operator_cost(OPERATION, 0.0)
    state.unit_mw = [_dispatch_unit(state, block, unit) for unit in state.grid.units]
    state.link_mw = [_dispatch_link(state, block, link) for link in state.grid.links]
    levels = _load_levels(state)
    state.demand_mw = [load.p_mw * level for load, level in zip(state.grid.loads, levels, strict=True)]
    state.sheddable_mw = list(state.demand_mw)
    _call_formulations(state, "build_dispatch")
    _shed_load(state, block, levels)
    imbalance_mw = _allow_imbalance(state, block) if problem.seeks_shortfall else []
    block.network = pyo.Block()
    state.network = state.copy_network(block.network)
    _report_base_case(state)
    _call_formulations(state, "build_state")
    if problem.seeks_shortfall:
        state._planner_costs.clear()
        state._operator_costs.clear()
        # Dearer than shedding, so that an imbalance shows only where shedding can't stand in for it.
        state.add_operator_cost(SHEDDING, sum(state.shed_mw) + 1.001 * sum(imbalance_mw))
    return state


def _dispatch_unit(state: State, block: Any, unit: Unit) -> Any:
    in_service = state._topology.in_service(unit)
    always_in = isinstance(in_service, float) and in_service == 1
    is_given = state.problem.study.options.model.dispatch == "given" and not unit.plant
    if is_given and unit.is_slack:
        output = state.unit_output(block, replace(unit, min_mw=-inf, max_mw=inf, profile=None))
    elif is_given:
        output = block.power_mw.add()
        setpoint_mw = state.available_mw(unit) if unit.profile else unit.setpoint_mw
        if unit.profile and not always_in:
            peak_mw = unit.max_mw * state.problem.profile(unit.profile).max()
            block.rules.add(output >= setpoint_mw - peak_mw * (1 - in_service))
            block.rules.add(output == state.unit_output(block, unit))
        else:
            block.rules.add(output == setpoint_mw * in_service)
    elif always_in and not (unit.profile or unit.plant) and isfinite(unit.max_mw - unit.min_mw):
        output, cost = bounded_output(block, unit.cost, unit.min_mw, unit.max_mw)
        state.add_operator_cost(OPERATION, cost)
        return output
    else:
        output = state.unit_output(block, unit)
    if state.has_costs:
        state.add_operator_cost(OPERATION, cost_of(block, unit.cost, output, in_service))
    return output


def _dispatch_link(state: State, block: Any, link: Link) -> Any:
    if state.problem.study.options.model.dispatch == "given" and link.candidate is None:
        link = replace(link, min_mw=link.setpoint_mw, max_mw=link.setpoint_mw)
    flow = state.link_flow(block, link)
    state.add_operator_cost(OPERATION, cost_of(block, link.cost, flow, state._topology.in_service(link)))
    return flow


def _load_levels(state: State) -> list[Any]:
    kinds = [(load.profile, load.sheddable) for load in state.grid.loads]
    level = {kind: state.data(state.problem.load_level(*kind)) for kind in dict.fromkeys(kinds)}
    return [level[kind] for kind in kinds]


def _shed_load(state: State, block: Any, levels: Sequence[Any]) -> None:
    options = state.problem.study.options
    may_shed = state.problem.seeks_shortfall or (state.has_costs and options.model.load_shedding)
    for position, load in enumerate(state.grid.loads):
        shed: Any = 0.0
        if may_shed and load.sheddable and load.p_mw > 0:
            shed = block.power_mw.add()
            shed.setlb(0)
            block.rules.add(shed <= state.sheddable_mw[position])
        served = state.demand_mw[position] - shed
        state.shed_mw.append(shed)
        state.load_mw.append(served)
        state.load_mvar.append(load.q_mvar * (served / load.p_mw if load.p_mw else levels[position]))
    state.add_operator_cost(SHEDDING, options.economics.value_of_lost_load * sum(state.shed_mw))


def _allow_imbalance(state: State, block: Any) -> list[Any]:
    buses = range(len(state.grid.buses))
    block.surplus_mw = pyo.Var(buses, bounds=(0, None))
    block.deficit_mw = pyo.Var(buses, bounds=(0, None))
    for bus in buses:
        state.add_injection(bus, block.deficit_mw[bus] - block.surplus_mw[bus], max_mw=0.0)
    state.report("surplus_mw", dict(block.surplus_mw.items()))
    state.report("deficit_mw", dict(block.deficit_mw.items()))
    return [*block.surplus_mw.values(), *block.deficit_mw.values()]


def _report_base_case(state: State) -> None:
    grid, network = state.grid, state.network
    available = [state.available_mw(unit) if unit.profile or unit.plant else 0.0 for unit in grid.units]
    reports: dict[str, tuple[Sequence[Any], Sequence[Any] | None]] = {
        "unit_mw": (grid.units, state.unit_mw),
        "available_mw": (grid.units, available),
        "link_mw": (grid.links, state.link_mw),
        "load_mw": (grid.loads, state.load_mw),
        "load_mvar": (grid.loads, state.load_mvar),
        "shed_mw": (grid.loads, state.shed_mw),
        "flow_mw": (grid.branches, network.flow_mw),
        "vm_pu": (grid.buses, network.vm_pu),
        "unit_mvar": (grid.units, network.unit_mvar),
    }
    for name, (elements, values) in reports.items():
        if values is not None:
            state.report(name, {element.name: value for element, value in zip(elements, values, strict=True)})
    for name, value in network.reported.items():
        state.report(name, value)
    state.add_tiebreak(network.tiebreak)
    if state.problem.seeks_shortfall:
        state.report_limits("network", network.limits)


def _call_formulations(state: State, hook: str) -> None:
    levels = state._model.operator, state._model.planner
    for number, formulation in enumerate(state.problem.formulations):
        name = f"{formulation.name} {number}"
        if levels[0].component(name) is None:
            for level in levels:
                level.add_component(name, pyo.Block())
        state.operator, state.planner = (level.component(name) for level in levels)
        with blame(formulation.name, hook):
            getattr(formulation, hook)(state)
