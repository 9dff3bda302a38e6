"""The coefficient method: candidates that relieve what limits the transfer are planned as if cheaper."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tepplat.plugin import Formulation, GrowthCriterion, Investment, Planner, Problem, Solution, SolverError
from tepplat_atc.relief import relief_by_state


@dataclass(frozen=True)
class Tilt:
    """What the method leaves for the report."""

    table: pd.DataFrame
    summary: dict[str, Any]


def coefficient(relief: Any, a: float, b: float) -> Any:
    return a ** (-b * relief)


def plan_by_coefficients(criterion: GrowthCriterion, problem: Problem, planner: Planner) -> Solution:
    """The best plan at the scaled costs, with its real figures and the bound of the real problem."""
    plain = criterion.search(problem, planner, leave_s=planner.remaining_s / 2)
    if plain.plan is None:
        return plain
    relief = _expected_relief(criterion, problem, planner, plain)
    factors = coefficient(relief, criterion.options.a, criterion.options.b)
    tilted = criterion.search(
        problem.with_formulation(_ScaledCosts(problem, factors)), planner, start=plain.plan
    )
    if tilted.plan is None:
        return replace(plain, warnings=(*plain.warnings, "Time ran out before the coefficients gave a plan."))
    real = criterion.wrap_evaluate(problem, tilted.plan, planner)
    if real.objective is None:
        raise SolverError("the plan that the coefficients gave has no solution at the real costs")
    summary = {f"scaled_{name}": getattr(tilted, name) for name in ("objective", "bound", "gap")}
    table = pd.DataFrame({"relief": relief, "coefficient": factors}).rename_axis("candidate").reset_index()
    return replace(
        real,
        bound=None if plain.bound is None else min(plain.bound, real.objective),
        solver=tilted.solver,
        warnings=tuple(dict.fromkeys([*tilted.warnings, *real.warnings])),
        notes={**tilted.notes, **real.notes, criterion.name: Tilt(table, summary)},
    )


def _expected_relief(
    criterion: GrowthCriterion, problem: Problem, planner: Planner, plain: Solution
) -> pd.Series:
    solution = plain
    if criterion.options.relief_on == "existing":
        standing = criterion.wrap_evaluate(problem, pd.DataFrame(columns=["name", "count"]), planner)
        solution = plain if standing.plan is None else standing  # a grid that can't run has no limit to ease
    reliefs = []
    for growth in criterion.growths:
        table = criterion.table(solution, growth)
        relief = relief_by_state(solution, table, f"{criterion.name} {growth.name}")
        reliefs.append(table.time_share.to_numpy() @ relief)
    return pd.Series(
        np.mean(reliefs, axis=0), [candidate.name for candidate in problem.grid.candidates], dtype=float
    )


class _ScaledCosts(Formulation):
    """Adds to the objective alone, so that budgets still count real costs."""

    name = "atc coefficients"

    def __init__(self, problem: Problem, factors: pd.Series) -> None:
        super().__init__(None, problem.study)
        self._factors = factors

    def build_investment(self, investment: Investment) -> None:
        for name, factor in self._factors.items():
            decision = investment.decisions[f"candidate:{name}"]
            for number, stage in enumerate(investment.problem.stages):
                cost = stage.weight * decision.annual_cost * investment.amount(decision.key, number)
                investment.add_cost(self.name, (factor - 1) * cost)
