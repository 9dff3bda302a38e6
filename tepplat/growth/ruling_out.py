"""Finds the best plan by a true cost that no linear model holds, given a relaxation that bounds it."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from tepplat.bases.formulation import Formulation
from tepplat.model.decisions import Decision
from tepplat.model.investment import Investment
from tepplat.model.problem import Problem
from tepplat.solve.answer.solution import Solution
from tepplat.solve.planner import Planner

# With continuous sizes the bound can't rise, so the search ends after this many plans that bring no gain.
_PLANS_WITHOUT_GAIN = 5


def search_by_true_cost(
    relaxed: Problem,
    true_cost: Callable[[pd.DataFrame], Solution],
    planner: Planner,
    first: pd.DataFrame | None,
    leave_s: float,
) -> Solution:
    """Cost the relaxation's best plan, rule it out, and go on until no plan left can beat the best."""
    best = Solution(relaxed) if first is None else true_cost(first)
    bound, closed_bound, fruitless = -inf, inf, 0
    tried: list[pd.DataFrame] = []
    while True:
        exclusion = _RuledOut(relaxed, tuple(tried))
        found = planner.solve(
            relaxed.with_formulation(exclusion), time_limit_s=(planner.remaining_s - leave_s) / 2
        )
        rest_bound = max(bound, -inf if found.bound is None else found.bound)
        if found.plan is not None:
            tried.append(found.built)
            costed = true_cost(found.plan)
            is_gain = _cost(costed) < _cost(best)
            best, fruitless = (costed, 0) if is_gain else (best, fruitless + 1)
            if exclusion.has_continuous:  # these circuits are ruled out with all sizes, but tried with one
                closed_bound = min(closed_bound, rest_bound)
        bound = min(rest_bound, closed_bound, _cost(best))
        best = replace(
            best,
            bound=None if bound == -inf else bound,
            solver={**found.solver, "plans_costed": len(tried) + (first is not None)},
        )
        if best.plan is not None:
            planner.progress.search(best.objective, best.bound, best.gap)
            planner.progress.best_plan(best.plan)
        is_stuck = exclusion.has_continuous and (
            fruitless >= _PLANS_WITHOUT_GAIN or not exclusion.has_discrete
        )
        is_late = planner.stopped or planner.remaining_s <= leave_s
        if found.plan is None or best.status == "optimal" or is_stuck or is_late:
            return best


def _cost(solution: Solution) -> float:
    return inf if solution.objective is None else solution.objective


class _RuledOut(Formulation):
    """A plan must differ from each of those tried in some circuit or block."""

    name = "ruled out"

    def __init__(self, problem: Problem, tried: tuple[pd.DataFrame, ...]) -> None:
        super().__init__(None, problem.study)
        self._tried = tried
        self.has_continuous = self.has_discrete = False

    def build_investment(self, investment: Investment) -> None:
        block = investment.block
        block.moves, block.rules = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
        decisions = [decision for decision in investment.decisions.values() if decision.max_amount > 0]
        discrete = [decision for decision in decisions if decision.is_count or decision.block_mw]
        self.has_discrete, self.has_continuous = bool(discrete), len(discrete) < len(decisions)
        for built in self._tried:
            changes = [
                _change(investment, decision, stage, round(amount / decision.part_size))
                for decision in discrete
                for stage, amount in enumerate(built[decision.key])
            ]
            block.rules.add(sum(changes) >= 1)


def _change(investment: Investment, decision: Decision, stage: int, count: int) -> Any:
    """An expression that can reach 1 only where the decision's count differs from the one given."""
    if decision.key.startswith("candidate:"):
        circuits = investment.circuits(decision.name, stage)
        return sum(1 - built for built in circuits[:count]) + sum(circuits[count:])
    block, amount = investment.block, investment.amount(decision.key, stage) / decision.part_size
    most = round(decision.max_amount / decision.part_size)
    more, fewer = block.moves.add(), block.moves.add()
    block.rules.add(amount >= (count + 1) * more)
    block.rules.add(amount <= most - (most - count + 1) * fewer)
    return more + fewer
