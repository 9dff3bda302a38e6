"""The base of a check, and what a check is given."""

from dataclasses import dataclass

from tepplat.extend.reports import Report
from tepplat.grid.state_nets import StateNets
from tepplat.progress import Progress
from tepplat.solve.answer.solution import Solution
from tepplat.solve.planner import Planning
from tepplat.workers import Workers


@dataclass(frozen=True)
class CheckContext:
    """What a check works on. `solution` is None for a bare net, which was dispatched elsewhere."""

    nets: StateNets
    workers: Workers
    progress: Progress
    solution: Solution | None = None


class Check(Planning):
    """A test of a finished plan, switched on by the study's `[checks.<name>]` section."""

    study_section = "checks"

    def run(self, context: CheckContext) -> Report:
        """Required. Return a report whose `passed` is set."""
        raise NotImplementedError(f"{type(self).__name__} needs a method run(self, context)")
