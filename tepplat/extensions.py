"""The classes that plugins derive from. Every method is optional unless it says otherwise."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from tepplat.study.options import Options

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd
    from pandapower import pandapowerNet

    from tepplat.grid.elements import Grid
    from tepplat.grid.state_nets import StateNets
    from tepplat.model.investment import Investment
    from tepplat.model.network import Network, NetworkCase
    from tepplat.model.problem import Outage, Problem, Stage
    from tepplat.model.state import State
    from tepplat.progress import Progress
    from tepplat.reports import Report
    from tepplat.solve.planner import Planner
    from tepplat.solve.solution import Solution
    from tepplat.solve.workers import Workers
    from tepplat.study.columns import Column
    from tepplat.study.study import Study


class Extension:
    """What formulations, checks and physics share: a name, options and the study they serve.

    Raise `InputError` from any method to refuse a study that can't work.
    """

    name: ClassVar[str]
    Options: ClassVar[type[Options]] = Options
    #: Further columns that it reads from the `candidates` or `plants` table.
    columns: ClassVar[Mapping[str, Sequence[Column]]] = {}

    def __init__(self, options: Any, study: Study) -> None:
        self.options = options
        self.study = study


class Planning(Extension):
    """An extension that may take charge of the solve."""

    #: Wrappers nest by this number and then by name, the highest outermost.
    wrap_order: ClassVar[int] = 0

    def wrap_solve(self, problem: Problem, planner: Planner) -> Solution:
        """Solve the problem, perhaps as several: a rolling horizon, re-weighted costs, a repair."""
        return planner.solve(problem)

    def wrap_evaluate(self, problem: Problem, plan: pd.DataFrame, planner: Planner) -> Solution:
        """Cost a given plan. A wrapper that adds constraints as it solves must add them here too."""
        return planner.evaluate(problem, plan)


class Formulation(Planning):
    """A planning criterion, switched on by the study's `[formulations.<name>]` section.

    The methods are called in the order below, each on all formulations before the next, and perhaps more
    than once a run.
    """

    def shape_grid(self, grid: Grid) -> Grid:
        """Return the grid with other costs or limits, its elements in the same order."""
        return grid

    def stages(self) -> Sequence[Stage]:
        """The planning stages. At most one formulation of a study gives any."""
        return ()

    def outages(self, grid: Grid) -> Iterable[Outage]:
        """Outages that every state meets."""
        return ()

    def build_investment(self, investment: Investment) -> None:
        """Add decisions, constraints and costs to the investment block."""

    def build_risk(self, investment: Investment) -> None:
        """Add a term over `investment.scenario_cost`. It must never fall when a scenario's cost rises."""

    def build_dispatch(self, state: State) -> None:
        """Change a state's demand or add injections, before its network is written."""

    def build_state(self, state: State) -> None:
        """Add variables, constraints, costs and reported values to one state, whose network now exists."""

    def report(self, solution: Solution) -> Report | None:
        """This formulation's figures and tables for the final plan."""
        return None


@dataclass(frozen=True)
class CheckContext:
    """What a check works on. `solution` is None for a bare net, which was dispatched elsewhere."""

    nets: StateNets
    workers: Workers
    progress: Progress
    solution: Solution | None = None


class Check(Planning):
    """A test of a finished plan, switched on by the study's `[checks.<name>]` section."""

    on_by_default: ClassVar[bool] = False

    def run(self, context: CheckContext) -> Report:
        """Required. Return a report whose `passed` is set."""
        raise NotImplementedError


class Physics(Extension):
    """Linear network equations, chosen by `model.physics` and tuned in `[physics.<name>]`."""

    #: Whether it has voltage magnitudes and reactive power.
    has_voltages: ClassVar[bool] = False

    def build(self, block: Any, case: NetworkCase) -> Network:
        """Required. Write the equations of one copy of the network on a Pyomo block."""
        raise NotImplementedError

    def report(self, solution: Solution) -> Report | None:
        """Figures on the final plan, such as how well the equations hold."""
        return None


@dataclass(frozen=True)
class NetworkFile:
    """What a reader found in a network file: the net, any candidates it lists, and what was left out."""

    net: pandapowerNet
    candidates: pd.DataFrame | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class NetworkReader:
    """Reads network files with the given suffixes, such as `.raw`."""

    suffixes: Sequence[str]
    read: Callable[[Path], NetworkFile]
