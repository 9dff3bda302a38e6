"""Rolling foresight: each stage is planned as if it were the last, on top of what is built already."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from tepplat.plugin import Planner, Problem, Solution, SolverError, Stage


def solve_in_turn(
    problem: Problem, planner: Planner, stage_problem: Callable[[Stage, Solution | None], Problem]
) -> Solution:
    """The stages' plans as one, costed on the whole problem. It has no bound: foresight may do better."""
    solved: list[Solution] = []
    for number, stage in enumerate(problem.stages):
        planner.progress.step(f"Planning {stage.year}", number, len(problem.stages))
        before = solved[-1] if solved else None
        solution = planner.solve(
            stage_problem(stage, before),
            start=None if before is None else _additions([before]).assign(year=stage.year),
            time_limit_s=planner.remaining_s / (len(problem.stages) - number),
        )
        if solution.plan is None:
            return _failed(problem, solution, is_first=before is None)
        solved.append(solution)
    whole = planner.evaluate(problem, _additions(solved))
    if whole.plan is None:
        raise SolverError("the stages' plans, each feasible alone, break a constraint together")
    stages = [
        {"year": own.problem.stages[0].year, "status": own.status, "gap": own.gap, **own.solver}
        for own in solved
    ]
    warnings = dict.fromkeys(warning for own in (*solved, whole) for warning in own.warnings)
    solver = {"method": solved[-1].solver.get("method"), "stages": stages}
    return replace(whole, solver=solver, warnings=tuple(warnings))


def _failed(problem: Problem, solution: Solution, is_first: bool) -> Solution:
    if solution.status != "infeasible":
        return Solution(problem, solver=solution.solver, warnings=solution.warnings)
    warning = (
        f"Rolling foresight found no plan for {solution.problem.stages[0].year} "
        'on top of what it built before. With foresight = "perfect" there may be one.'
    )
    return solution if is_first else replace(solution, warnings=(*solution.warnings, warning))


def _additions(solved: list[Solution]) -> pd.DataFrame:
    """A plan's rows, from solutions that each list all that is in service."""
    rows, in_service = [], dict[tuple[str, str], float]()
    for solution in solved:
        assert solution.plan is not None
        for row in solution.plan[["name", "kind", "count", "capacity_mw", "year"]].to_dict("records"):
            key, column = (row["name"], row["kind"]), "capacity_mw" if pd.isna(row["count"]) else "count"
            added = max(row[column] - in_service.get(key, 0), 0)
            in_service[key] = in_service.get(key, 0) + added
            rows.append(row | {column: added})
    return pd.DataFrame(rows, columns=["name", "kind", "count", "capacity_mw", "year"])
