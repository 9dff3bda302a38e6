"""A solution as pandapower nets."""

from typing import Any

import numpy as np

from tepplat.grid.dispatch import Dispatch, state_nets
from tepplat.grid.state_nets import StateNets
from tepplat.model.decisions import CONNECTION, PLANT
from tepplat.solve.answer.solution import Solution


def nets_of(solution: Solution, *, with_shed_load: bool = False) -> StateNets:
    """Loads are as served, unless the dispatch is the user's own or `with_shed_load` puts the rest back."""
    problem, built = solution.problem, solution.built.copy()
    grid = problem.grid
    values: dict[str, Any] = {name: frame.to_numpy() for name, frame in solution.values.items()}
    most_mw = values["available_mw"].copy()
    for position, unit in enumerate(grid.units):
        if (connection := f"{CONNECTION}:{unit.plant}") in built:
            built[f"{PLANT}:{unit.plant}"] = built[connection]
            limit_mw = built[connection].to_numpy()[problem.states["stage"]]
            most_mw[:, position] = np.minimum(most_mw[:, position], limit_mw)
    load_mw, load_mvar = values["load_mw"], values["load_mvar"]
    if with_shed_load or problem.study.options.model.dispatch == "given":
        mvar_per_mw = np.array([load.q_mvar / load.p_mw if load.p_mw else 0.0 for load in grid.loads])
        load_mw, load_mvar = load_mw + values["shed_mw"], load_mvar + mvar_per_mw * values["shed_mw"]
    is_given = problem.study.options.model.dispatch == "given"
    dispatch = Dispatch(
        values["unit_mw"],
        most_mw,
        load_mw,
        load_mvar,
        values["link_mw"],
        vm_pu=None if is_given else values.get("vm_pu"),
        unit_mvar=None if is_given else values.get("unit_mvar"),
    )
    by_stage = [row.to_dict() for _, row in built.iterrows()]
    return state_nets(problem.study, grid, by_stage, problem.states, dispatch)
