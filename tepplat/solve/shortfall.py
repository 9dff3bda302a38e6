"""Says why a study or a plan is infeasible: the least power unserved, where, when, and what binds."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tepplat.model.problem import Problem
from tepplat.solve.answer.describe import named_values
from tepplat.solve.answer.solution import Solution
from tepplat.solve.clock import Clock
from tepplat.solve.dispatch import batches
from tepplat.solve.dispatch.evaluator import Evaluator
from tepplat.solve.planner import Planner, SharedWork

_NOISE_MW = 1e-6
_NAMED = 6
_SEARCH_S = 60.0


@dataclass(frozen=True, eq=False)
class _Shortfall(Problem):
    seeks_shortfall: ClassVar[bool] = True


def explain(
    problem: Problem, plan: pd.DataFrame | None, work: SharedWork, clock: Clock
) -> tuple[dict[str, Any], Solution]:
    """The explanation, and the solution that comes nearest. Without a plan, every plan is tried."""
    planner = Planner(work, replace(Clock.start(_SEARCH_S), interruption=clock.interruption))
    subject = "No plan" if plan is None else "The plan"

    def nearest(relaxed: Problem) -> Solution:
        return planner.solve(relaxed) if plan is None else planner.evaluate(relaxed, plan)

    shortfall = _as_shortfall(problem)
    solution = nearest(shortfall)
    if solution.objective is not None and (found := _worst_state(solution, work, plan is None)):
        return found, solution
    budget = problem.study.options.economics.budget
    causes = [
        f"the requirements of '{formulation.name}'"
        for formulation in problem.formulations
        if nearest(replace(problem, formulations=_without(problem, formulation))).objective is not None
    ]
    if plan is not None and budget is not None:
        broken = work.compile(problem).investment.broken_rows(work.parts_of(problem, plan))
        causes += [f"the budget of {budget:,.10g}"] * ("budget" in broken)
    cause = " together with ".join(causes) or "the study's constraints together"
    verb = "meets" if plan is None else "does not meet"
    within = f" within the budget of {budget:,.10g}" if plan is None and budget is not None else ""
    facts: dict[str, Any] = {
        "unserved_mw": None,
        "surplus_mw": None,
        "state": None,
        "buses": {},
        "binding": causes,
    }
    return {"message": f"{subject}{within} {verb} {cause}.", **facts}, solution


def _without(problem: Problem, formulation: object) -> tuple:
    return tuple(other for other in problem.formulations if other is not formulation)


def _as_shortfall(problem: Problem) -> Problem:
    """Every state and every outage that must be survived count alike, however rare."""
    required = [outage for outage in problem.outages if outage.probability is None]
    outages = required or list(problem.outages)
    settings = {field.name: getattr(problem, field.name) for field in fields(problem)}
    settings.update(
        study=problem.study.with_overrides({"solver.method": "auto", "solver.gap": 1e-4}),
        scenarios=problem.scenarios.assign(hours=1024.0 * (len(outages) + 1), probability=1.0),
        stages=tuple(replace(stage, weight=1.0) for stage in problem.stages),
        outages=tuple(replace(outage, probability=1 / (len(outages) + 1)) for outage in outages),
    )
    return _Shortfall(**settings)


def _worst_state(solution: Solution, work: SharedWork, any_plan: bool) -> dict[str, Any] | None:
    problem, program = solution.problem, work.compile(solution.problem)
    grid, family, outputs = problem.grid, program.costed, program.costed.lp.outputs
    assert solution.plan is not None and outputs is not None
    parts = work.parts_of(problem, solution.plan)
    shortfalls = Evaluator(program, work.workers).true_costs(parts)
    worst = np.argmax(shortfalls, keepdims=True)
    if shortfalls[worst[0]] <= _NOISE_MW:
        return None
    stage, outage = family.stage(worst)[0], family.outages[family.outage(worst)[0]]
    answer, _ = batches.describe(family.lp, batches.Batch(family.data(worst), parts[stage]))
    values = {name: frame.iloc[0] for name, frame in named_values(outputs, answer["values"])}
    unserved = values["deficit_mw"].to_numpy().copy()
    np.add.at(unserved, np.array([load.bus for load in grid.loads], dtype=int), values["shed_mw"].to_numpy())
    surplus = values["surplus_mw"].to_numpy()

    built = solution.built.iloc[stage]
    idle = {
        b.name for b in grid.branches if b.candidate and built[f"candidate:{b.candidate}"] < b.circuit - 0.5
    }
    idle |= {branch.name for branch in grid.branches if branch.asset in outage.assets}
    worth = zip(outputs.limits["network"][0], answer["limits network"][0], strict=True)
    binding = [
        f"{name} ({limit})" for (name, limit), value in worth if value > _NOISE_MW and name not in idle
    ]
    binding += _other_limits(solution, answer["prices"][0], any_plan)

    state = int(family.state(worst)[0])
    when = problem.describe_state(state) + (f" after the loss of {outage.name}" if outage.assets else "")
    amounts = [
        f"{amount.sum():,.6g} MW {what} at {_buses(problem, amount)}"
        for amount, what in ((unserved, "unserved"), (surplus, "of generation that can't be turned down"))
        if amount.sum() > _NOISE_MW
    ]
    lead = "The plan leaves"
    if any_plan:
        nearest = "nearest" if solution.status == "optimal" else "nearest found"
        lead = f"No plan serves every state. The {nearest} leaves"
    cause = f"What binds: {_listed(binding)}." if binding else "No circuit connects it to enough generation."
    return {
        "message": f"{lead} {' and '.join(amounts)} in {when}. {cause}",
        "unserved_mw": float(unserved.sum()),
        "surplus_mw": float(surplus.sum()),
        "state": state,
        "outage": outage.name or None,
        "buses": {grid.buses[bus].name: float(unserved[bus]) for bus in np.flatnonzero(unserved > _NOISE_MW)},
        "binding": binding,
    }


def _other_limits(solution: Solution, prices: np.ndarray, any_plan: bool) -> list[str]:
    """A unit is at a limit where one MW more from it, or one less, would lessen the shortfall."""
    problem = solution.problem
    limits = []
    for unit in problem.grid.units:
        if problem.study.options.model.dispatch == "given" and unit.plant is None:
            continue
        if prices[unit.bus] > _NOISE_MW and unit.max_mw > 0:
            limits.append(f"{unit.name} (max_p_mw)")
        elif prices[unit.bus] < -_NOISE_MW and unit.min_mw > 0:
            limits.append(f"{unit.name} (min_p_mw)")
    if problem.study.options.model.dispatch == "given":
        limits.append("the given dispatch")
    budget = problem.study.options.economics.budget
    return [f"the budget of {budget:,.10g}", *limits] if any_plan and budget is not None else limits


def _buses(problem: Problem, amounts_mw: np.ndarray) -> str:
    buses = [bus for bus in np.argsort(-amounts_mw, kind="stable") if amounts_mw[bus] > _NOISE_MW]
    if len(buses) == 1:
        return f"bus {problem.grid.buses[buses[0]].name}"
    return "buses " + _listed([f"{problem.grid.buses[bus].name} ({amounts_mw[bus]:,.4g})" for bus in buses])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
