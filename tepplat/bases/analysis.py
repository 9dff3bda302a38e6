"""The base of an analysis, and what an analysis is given."""

from collections.abc import Callable
from dataclasses import dataclass

from tepplat.extend.reports import Report
from tepplat.grid.state_nets import StateNets
from tepplat.progress import Progress
from tepplat.solve.answer.solution import Solution
from tepplat.study.plan_table import PlanSource
from tepplat.study.study import Extension
from tepplat.workers import Workers


@dataclass(frozen=True)
class AnalysisContext:
    """What an analysis works on."""

    solution: Solution
    nets: StateNets
    #: Costs another plan exactly as the finished one was: under all the study's formulations and states.
    evaluate: Callable[[PlanSource], Solution]
    workers: Workers
    progress: Progress


class Analysis(Extension):
    """An explanation of a finished plan, switched on by the study's `[analyses.<name>]` section."""

    study_section = "analyses"

    def run(self, context: AnalysisContext) -> Report:
        """Required. Return a report without a verdict."""
        raise NotImplementedError(f"{type(self).__name__} needs a method run(self, context)")
