"""The baseline: the textbook disjunctive MILP over all states, written straight into highspy.

It shares only the reading of the study with tepplat, and handles rated, connected grids with linear costs.
"""

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import tepplat
from tepplat.grid.build import build_grid


def solve(source, gap, time_limit_s):
    study = tepplat.Study(source)
    grid, states = build_grid(study), study.scenarios
    new = [branch for branch in grid.branches if branch.candidate]
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("time_limit", float(time_limit_s))
    annual_cost = {candidate.name: candidate.annual_cost for candidate in grid.candidates}
    built = {branch.name: solver.addBinary(obj=annual_cost[branch.candidate] / 1e6) for branch in new}
    for first, second in zip(new, new[1:], strict=False):  # noqa: RUF007
        if first.candidate == second.candidate:
            solver.addConstr(built[second.name] <= built[first.name])
    span = _angle_spans(grid)
    for _, state in states.iterrows():
        _add_state(solver, grid, state, built, span, study.options.economics.value_of_lost_load)
    solver.run()
    info = solver.getInfo()
    return {
        "finished": solver.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        "objective": 1e6 * info.objective_function_value,
        "bound": 1e6 * info.mip_dual_bound,
        "gap": info.mip_gap,
    }


def _angle_spans(grid):
    lengths = sparse.lil_array((len(grid.buses),) * 2)
    for branch in grid.branches:
        if not branch.candidate:
            lengths[branch.from_bus, branch.to_bus] = branch.rating_mva * branch.x_pu * branch.tap
    return dijkstra(lengths.tocsr(), directed=False)


def _add_state(solver, grid, state, built, span, value_of_lost_load):
    weight = state.probability * state.hours / 1e6
    angle = [
        solver.addVariable(-np.inf if bus else 0, np.inf if bus else 0) for bus in range(len(grid.buses))
    ]
    injection = [0.0] * len(grid.buses)
    for unit in grid.units:
        most_mw = unit.max_mw * (state[unit.profile] if unit.profile else 1)
        injection[unit.bus] += solver.addVariable(unit.min_mw, most_mw, obj=weight * unit.cost.prices[0])
    for load in grid.loads:
        demand_mw = load.p_mw * state[load.profile]
        injection[load.bus] += solver.addVariable(0, demand_mw, obj=weight * value_of_lost_load) - demand_mw
    for branch in grid.branches:
        flow, reactance = solver.addVariable(-branch.rating_mva, branch.rating_mva), branch.x_pu * branch.tap
        mismatch = flow - (angle[branch.from_bus] - angle[branch.to_bus]) * (1 / reactance)
        if branch.candidate:
            is_built, big_m = built[branch.name], span[branch.from_bus, branch.to_bus] / reactance
            for sign in (1, -1):
                solver.addConstr(sign * mismatch + big_m * is_built <= big_m)
                solver.addConstr(sign * flow <= branch.rating_mva * is_built)
        else:
            solver.addConstr(mismatch == 0)
        injection[branch.from_bus] -= flow
        injection[branch.to_bus] += flow
    for balance in injection:
        solver.addConstr(balance == 0)
