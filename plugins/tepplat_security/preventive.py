"""One dispatch for all branch outages: copies of the network, added as the dispatch violates them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from tepplat.plugin import Formulation, Grid, Outage, Planner, Problem, Solution, SolverError, State
from tepplat_security.listing import listed
from tepplat_security.screening import excess_mw

_TOLERANCE_MW = 1e-4
_ADDED_A_ROUND = 4
# The rest is for a search with the outages that this one's plan turns out to violate.
_SEARCH_TIME_SHARE = 0.6


class _Copies(Formulation):
    """Holds the operator's dispatch to the network after each watched outage."""

    name = "preventive security"

    def __init__(self, outages: Sequence[Outage], watched: Sequence[Outage]) -> None:
        self._outages, self.written = outages, list(watched)

    def build_state(self, state: State) -> None:
        if not state.has_costs:
            return
        model = state.problem.study.options.model
        # Screening knows only a plain DC flow and its ratings. And a planner who observes the dispatch may
        # gain from a constraint on it, so that leaving one out would prove no bound.
        if model.physics != "dc" or model.dispatch == "given" or state.is_observed or state.has_network_rules:
            self.written = list(self._outages)
        state.operator.after = pyo.Block(range(len(self.written)))
        for number, outage in enumerate(self.written):
            state.copy_network(state.operator.after[number], outage=outage)


class PreventiveSearch:
    """Solves or evaluates one problem. `watched` holds the outages found to matter, and grows."""

    def __init__(
        self, problem: Problem, planner: Planner, outages: Sequence[Outage], watched: list[Outage]
    ) -> None:
        self._problem, self._planner, self._outages, self._watched = problem, planner, outages, watched
        self._watch_more()

    def solve(self) -> Solution:
        """Each search leaves outages out, so its bound holds; each plan is then costed with all of them."""
        planner, best, bound = self._planner, Solution(self._problem), -np.inf
        while True:
            searched, is_first_try = self._held, best.plan is None and self._is_partial
            limit_s = _SEARCH_TIME_SHARE * planner.remaining_s if is_first_try else None
            relaxed = planner.solve(searched, start=best.plan, time_limit_s=limit_s)
            if relaxed.status == "infeasible":
                return self._unsecurable(relaxed)
            bound = max(bound, -np.inf if relaxed.bound is None else relaxed.bound)
            best = min(self._secured(relaxed), best, key=_cost)
            if best.plan is None and planner.stopped:
                best = self._secured(planner.evaluate(self._held, _everything(self._problem.grid)))
            proven = None if bound == -np.inf else min(bound, _cost(best))
            best = replace(best, bound=proven, solver=relaxed.solver)
            is_settled = self._held is searched and (limit_s is None or relaxed.status == "optimal")
            if best.status == "optimal" or is_settled or planner.stopped:
                return self._as_given(best)

    def evaluate(self, plan: pd.DataFrame) -> Solution:
        solution = self._secured(self._planner.evaluate(self._held, plan))
        return self._unsecurable(solution, plan) if solution.plan is None else self._as_given(solution)

    @property
    def _is_partial(self) -> bool:
        return len(self._copies.written) < len(self._outages)

    def _watch_more(self, outages: Sequence[Outage] = ()) -> None:
        self._watched.extend(outages)
        self._copies = _Copies(self._outages, [outage for outage in self._watched if outage in self._outages])
        self._held = self._problem.with_formulation(self._copies)

    def _secured(self, solution: Solution) -> Solution:
        """The same plan, dispatched again until no outage at all is violated."""
        warnings = solution.warnings
        while solution.plan is not None and self._is_partial:
            excess = excess_mw(solution, self._outages)
            violated = [self._outages[i] for i in np.argsort(-excess) if excess[i] > _TOLERANCE_MW]
            if not violated:
                break
            new = [outage for outage in violated if outage not in self._copies.written]
            if not new:
                raise SolverError(
                    f"the dispatch breaks a limit that it was held to, after {violated[0].name}"
                )
            self._watch_more(new[: max(_ADDED_A_ROUND, len(self._copies.written) // 2)])
            solution = replace(self._planner.evaluate(self._held, solution.plan), warnings=warnings)
        return solution

    def _as_given(self, solution: Solution) -> Solution:
        solver = {**solution.solver, "preventive_outages_added": len(self._copies.written)}
        return replace(solution, problem=self._problem, solver=solver)

    def _unsecurable(self, solution: Solution, plan: pd.DataFrame | None = None) -> Solution:
        """An infeasible solution, on the problem that explains it best."""
        if not self._copies.written:
            return self._as_given(solution)
        plain = self._problem
        corrective = self._planner.solve(plain) if plan is None else self._planner.evaluate(plain, plan)
        if corrective.status == "infeasible":
            return corrective
        names = listed(outage.name for outage in self._copies.written)
        warning = f"No one dispatch holds both in the intact grid and after each of: {names}."
        return replace(solution, problem=replace(self._held, outages=()), warnings=(warning,))


def _cost(solution: Solution) -> float:
    return np.inf if solution.objective is None else solution.objective


def _everything(grid: Grid) -> dict[str, float]:
    """The plan most likely to be secure, for when the time is up before any other is."""
    plan: dict[str, float] = {candidate.name: candidate.max_count for candidate in grid.candidates}
    for plant in grid.plants:
        plan[plant.name] = plant.max_mw // plant.block_mw * plant.block_mw if plant.block_mw else plant.max_mw
    return plan
