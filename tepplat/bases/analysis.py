"""The base of an analysis, and what an analysis is given."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tepplat.extend.reports import Report
from tepplat.grid.state_nets import StateNets
from tepplat.model.problem import Problem
from tepplat.progress import Progress
from tepplat.solve.answer.solution import Solution
from tepplat.solve.planner import Planner
from tepplat.study.plan_table import PlanSource, read_plan
from tepplat.study.study import Extension
from tepplat.workers import Workers


@dataclass(frozen=True)
class AnalysisContext:
    """What an analysis works on."""

    solution: Solution
    nets: StateNets
    workers: Workers
    progress: Progress
    #: The study's problem, on all its states.
    problem: Problem
    #: How long the run has taken so far, and about how long `evaluate` takes.
    elapsed_s: float
    evaluation_s: float
    _planner: Planner
    _explain: Callable[[Problem, pd.DataFrame], str]

    def evaluate(self, plan: PlanSource, problem: Problem | None = None) -> Solution:
        """Cost another plan exactly as the finished one was, or on a variant of `problem`."""
        return self._planner.evaluate(problem or self.problem, plan)

    def explain(self, plan: PlanSource, solution: Solution) -> str:
        """Why a plan is infeasible, given what `evaluate` returned for it."""
        return self._explain(solution.problem, read_plan(plan))


class Analysis(Extension):
    """An explanation of a finished plan, switched on by the study's `[analyses.<name>]` section."""

    study_section = "analyses"

    def run(self, context: AnalysisContext) -> Report:
        """Required. Return a report without a verdict."""
        raise NotImplementedError(f"{type(self).__name__} needs a method run(self, context)")
