"""Security against outages: corrective, preventive or probabilistic, to N-1 or N-2."""

from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar

import pandas as pd

from tepplat.plugin import (
    Formulation,
    Grid,
    InputError,
    Outage,
    Planner,
    Problem,
    Report,
    Solution,
    State,
    Study,
    hookimpl,
)
from tepplat_security.assets import Asset, grid_assets, like_sets, select
from tepplat_security.islands import Islands, allow_trips, stranded_loads
from tepplat_security.listing import losses, names
from tepplat_security.options import RATE_COLUMNS, SecurityOptions
from tepplat_security.preventive import PreventiveSearch
from tepplat_security.probabilities import planning_probabilities, unavailabilities
from tepplat_security.reliability import reliability_report
from tepplat_security.screening import branches_in_service

_NAMED = 8


class Security(Formulation):
    """Plan for the loss of branches, generators and what is built."""

    name = "security"
    Options = SecurityOptions
    columns: ClassVar = {"candidates": RATE_COLUMNS, "plants": RATE_COLUMNS}
    wrap_order = 10
    options: SecurityOptions

    def __init__(self, options: Any, study: Study) -> None:
        super().__init__(options, study)
        self._watched: list[Outage] = []
        if options.mode == "probabilistic" and not study.options.model.load_shedding:
            raise InputError(
                "probabilistic security prices the load that outages shed, but model.load_shedding is false",
                remedy='Set it to true, or use mode = "corrective".',
            )

    def outages(self, grid: Grid) -> list[Outage]:
        options, factor = self.options, self.options.emergency_rating_factor
        if options.mode == "probabilistic":
            chances = planning_probabilities(self._shares(grid), options.order, options.max_double_outages)
            return [Outage(names(loss), probability, factor) for loss, probability in chances.items()]
        held = self._held_assets(grid)
        # Twins stand in for each other only if the same rule applies to both.
        assets = [replace(a, likeness=(a.likeness, a.name in held)) for a in self._assets(grid)]
        return [Outage(names(loss), None, factor) for loss, _ in losses(like_sets(assets), options.order)]

    def build_dispatch(self, state: State) -> None:
        allow_trips(state)

    def wrap_solve(self, problem: Problem, planner: Planner) -> Solution:
        search = self._preventive_search(problem, planner)
        return self._annotated(search.solve() if search else planner.solve(problem), planner)

    def wrap_evaluate(self, problem: Problem, plan: pd.DataFrame, planner: Planner) -> Solution:
        search = self._preventive_search(problem, planner)
        return self._annotated(search.evaluate(plan) if search else planner.evaluate(problem, plan), planner)

    def report(self, solution: Solution) -> Report:
        summary = {"mode": self.options.mode, "order": self.options.order}
        if self.options.mode == "probabilistic":
            shares = self._shares(solution.problem.grid)
            report = reliability_report(solution, solution.notes[self.name], shares, self.options)
        else:
            report = self._survival_report(solution)
        return replace(report, summary={**summary, **report.summary})

    def _assets(self, grid: Grid) -> list[Asset]:
        assets = grid_assets(grid)
        excluded = set(select(assets, self.options.exclude, "exclude"))
        chosen = [a for a in select(assets, self.options.elements, "elements") if a not in excluded]
        if not chosen:
            raise InputError(
                f"formulations.security.elements: nothing in {self.options.elements} is left to be lost",
                remedy="List elements that the grid has, or exclude fewer.",
            )
        return chosen

    def _shares(self, grid: Grid) -> dict[Asset, float]:
        select(grid_assets(grid), self.options.failure_rates, "failure_rates")
        return unavailabilities(self.study, self._assets(grid), self.options.failure_rates)

    def _held_assets(self, grid: Grid) -> set[str]:
        """Those after whose loss the dispatch must stay as it is."""
        assets = grid_assets(grid)
        freed = set(select(assets, self.options.redispatch_for, "redispatch_for"))
        is_preventive = self.options.mode == "preventive"
        return {asset.name for asset in assets if is_preventive and asset.is_ac_branch and asset not in freed}

    def _preventive_search(self, problem: Problem, planner: Planner) -> PreventiveSearch | None:
        held = self._held_assets(problem.grid)
        outages = [o for o in problem.outages if o.probability is None and held.issuperset(o.assets)]
        return PreventiveSearch(problem, planner, outages, self._watched) if outages else None

    def _annotated(self, solution: Solution, planner: Planner) -> Solution:
        """Leave the planner for the report, which tries further outages on the final plan alone."""
        warnings = list(solution.warnings)
        if solution.status == "infeasible" and self.options.mode != "probabilistic":
            stranded = list(islice(stranded_loads(solution.problem), _NAMED + 1))
            if stranded:
                warnings.append(
                    f"No candidate can secure {_listed(stranded)}. Add a candidate that gives a second route, "
                    "or list the outage in formulations.security.exclude."
                )
        return replace(solution, warnings=tuple(warnings), notes={**solution.notes, self.name: planner})

    def _survival_report(self, solution: Solution) -> Report:
        """Outages of what was never built are no outages, and aren't counted."""
        problem, grid = solution.problem, solution.problem.grid
        built, held = solution.built.iloc[-1], self._held_assets(grid)
        in_service = {asset.name: asset for asset in grid_assets(grid) if asset.is_in_service(built)}
        islands = Islands(grid, branches_in_service(solution, -1))
        rows = [
            (
                outage.name,
                " + ".join(
                    "-".join(grid.buses[bus].name for bus in in_service[a].buses) for a in outage.assets
                ),
                not held.issuperset(outage.assets),
                _cuts_off_power(grid, islands.cut_off(outage.assets)),
            )
            for outage in problem.outages
            if outage.probability is None and all(asset in in_service for asset in outage.assets)
        ]
        table = pd.DataFrame(rows, columns=["outage", "buses", "allows_redispatch", "splits_grid"])
        how = "with one dispatch for branch outages" if held else "with redispatch"
        headline = f"N-{self.options.order} secure {how}: all states survive {len(table):,} distinct outages"
        pinned = [name for name, _, allows_redispatch, splits in rows if splits and not allows_redispatch]
        warning = (
            f"The loss of {_listed(pinned)} splits the grid, so the one dispatch sends no power across. "
            "To allow redispatch there, use formulations.security.redispatch_for."
        )
        return Report(
            headline, {"outages": len(table)}, {"outages": table}, warnings=[warning] * bool(pinned)
        )


def _cuts_off_power(grid: Grid, is_cut_off: Any) -> bool:
    """A transformer's star point or a line's open end is no part of the grid worth naming."""
    return any(is_cut_off[element.bus] for elements in (grid.units, grid.loads) for element in elements)


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + (" and more" if len(items) > _NAMED else "")


@hookimpl
def tepplat_formulations() -> list[type[Formulation]]:
    return [Security]
