"""The work that workers do: solve a batch of states under one plan.

Each function depends on its arguments alone, starting bases included, so no result depends on where it ran.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, vstack

from tepplat.errors import SolverError
from tepplat.solve.backends import highs
from tepplat.solve.backends.matrices import Model
from tepplat.solve.compile.state_lp import StateLp
from tepplat.solve.dispatch.prices import nodal_prices
from tepplat.solve.dispatch.warm_lp import FEASIBLE_WITHIN, WarmLp

# A smaller reduced cost is a tie.
_TIE = 1e-7


@dataclass(frozen=True)
class Batch:
    data: np.ndarray
    parts: np.ndarray
    bases: dict[str, highs.Basis] = field(default_factory=dict)


#: Arrays with a row a state, and the bases for the next batch to start from.
Answer = tuple[dict[str, np.ndarray], dict[str, highs.Basis]]


def relax(lp: StateLp, batch: Batch) -> Answer:
    """Each state's least cost if the planner could dispatch, or else its violation; with their gradients."""
    warm, weights = WarmLp(lp, batch.bases, "relaxed"), lp.total_weights
    parameters = lp.parameters(batch.data, batch.parts)
    value, feasible = np.zeros(len(parameters)), np.ones(len(parameters), dtype=bool)
    on_lower, on_upper = np.zeros((2, len(parameters), sum(lp.shape)))
    for state in _visit(warm, parameters):
        solver = warm.minimise(weights) if lp.has_costs else None
        if solver is None:
            value[state], on_lower[state], on_upper[state] = warm.violation()
            feasible[state] = not lp.has_costs and value[state] <= FEASIBLE_WITHIN
        else:
            dual = highs.duals(solver)
            value[state], on_lower[state], on_upper[state] = (
                solver.getObjectiveValue(),
                np.maximum(dual, 0),
                np.minimum(dual, 0),
            )
    direct = np.outer(feasible, warm.cost_of_parameters(weights))
    gradient = (lp.lower.slope.T @ on_lower.T + lp.upper.slope.T @ on_upper.T).T + direct
    value += (direct * parameters).sum(axis=1)
    return {
        "value": value,
        "feasible": feasible,
        "gradient": lp.chain_rule(gradient, parameters),
    }, warm.first_bases


def floor(lp: StateLp, batch: Batch) -> Answer:
    """A cost that each state can't go below under any plan up to `batch.parts`, or -inf."""
    warm, weights = WarmLp(lp, {}, "floor"), lp.total_weights
    nothing, everything = (lp.parameters(batch.data, share * batch.parts) for share in (0, 1))
    value = np.full(len(nothing), -np.inf)
    for state, (least, most) in enumerate(zip(*np.sort([nothing, everything], axis=0), strict=True)):
        lower = lp.lower.constant + lp.lower.slope.maximum(0) @ least + lp.lower.slope.minimum(0) @ most
        upper = lp.upper.constant + lp.upper.slope.maximum(0) @ most + lp.upper.slope.minimum(0) @ least
        warm.move_to(nothing[state], lower, upper)
        if (solver := warm.minimise(weights)) is not None:
            direct = warm.cost_of_parameters(weights)
            value[state] = solver.getObjectiveValue() + np.minimum(direct * least, direct * most).sum()
    return {"value": value}, {}


def true_costs(lp: StateLp, batch: Batch) -> Answer:
    """Each state's cost when the operator dispatches and the planner takes the best of its optima."""
    levels = _Levels(lp, batch, reporting=False)
    value = np.full(len(batch.data), np.inf)
    for state in _visit(levels.whole, levels.parameters):
        if (columns := levels.solve()) is not None:
            value[state] = lp.total_weights @ lp.costs.evaluate(columns, levels.parameters[state])
    return {"value": value}, levels.first_bases


def describe(lp: StateLp, batch: Batch) -> Answer:
    """All that is reported of each state, which must be feasible."""
    assert lp.outputs is not None
    levels = _Levels(lp, batch, reporting=True)
    rows = []
    for state in _visit(levels.whole, levels.parameters):
        if (columns := levels.solve()) is None:
            raise SolverError("a state that the search found feasible has no solution")
        row = {
            "accounts": (lp.total_weights * lp.costs.evaluate(columns, levels.parameters[state]))[:-1],
            "values": lp.outputs.values.evaluate(columns, levels.parameters[state]),
            "prices": levels.prices,
        }
        for name, (_, members) in lp.outputs.limits.items():
            by_level = [members @ np.maximum([dual, -dual], 0).ravel() for dual in levels.duals]
            row[f"limits {name}"] = next(
                (worth for worth in by_level if (worth > _TIE).any()), 0 * by_level[0]
            )
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}, levels.first_bases


def _visit(warm: WarmLp, parameters: np.ndarray) -> Iterator[int]:
    lower, upper = warm.lp.lower.at(parameters), warm.lp.upper.at(parameters)
    for state in range(len(parameters)):
        warm.move_to(parameters[state], lower[state], upper[state])
        yield state


class _Levels:
    """Minimises objectives in turn, each among the optima of those before.

    An LP's optima are the points that keep every bound with a nonzero dual tight. Holding those leaves the
    next level no room to trade, as a tolerance on the earlier cost would.
    """

    def __init__(self, lp: StateLp, batch: Batch, reporting: bool) -> None:
        self.lp, self._reporting = lp, reporting
        self.parameters = lp.parameters(batch.data, batch.parts)
        self.whole = WarmLp(lp, batch.bases, "whole")
        self._operator = WarmLp(lp.operator_lp, batch.bases, "operator")
        tiebreak = np.eye(len(lp.total_weights))[-1]
        self._operator_levels = [lp.operator_weights]
        if ((lp.operator_weights == 0) & (lp.price_weights != 0)).any():
            self._operator_levels.append(
                lp.price_weights
            )  # fuel is free to the planner, but not to the operator
        self._planner_levels = [lp.planner_weights] if lp.is_bilevel else []
        has_tiebreak = lp.costs.on_columns[[-1]].nnz or len(tiebreak) - 1 in lp.costs.varying[0]
        if reporting and has_tiebreak:
            self._planner_levels.append(tiebreak)
        self.duals: list[np.ndarray] = []
        self.prices = np.empty(0)

    @property
    def first_bases(self) -> dict[str, highs.Basis]:
        return self.whole.first_bases | self._operator.first_bases

    def solve(self) -> np.ndarray | None:
        """The columns of the state that `whole` is at, or None."""
        lp, parameters = self.lp, self.whole.parameters
        lower, upper = self.whole.lower.copy(), self.whole.upper.copy()
        if lp.is_integer.any():
            if (columns := self._integer_optimum()) is None:
                return None
            integers = np.flatnonzero(lp.is_integer)
            lower[integers] = upper[integers] = columns[integers].round()
        own, everything = lp.operator_positions, np.arange(len(lower))
        unheld = lower[own], upper[own]
        steps = [(self._operator, own, weights) for weights in self._operator_levels]
        steps += [(self.whole, everything, weights) for weights in self._planner_levels]
        self.duals, first = [], None
        for level, (warm, positions, weights) in enumerate(steps):
            warm.move_to(parameters, lower[positions], upper[positions])
            if (solver := warm.minimise(weights, str(level))) is None:
                return None
            first = solver if level == 0 else first
            dual, activity = np.zeros((2, len(lower)))
            dual[positions], activity[positions] = highs.duals(solver), highs.activities(solver)
            held = np.abs(dual) > _TIE
            lower[held] = upper[held] = activity[held]
            self.duals.append(dual)
        if self._reporting:
            assert lp.outputs is not None
            level_name = "prices" if (lp.price_weights != lp.operator_weights).any() else "0"
            self._operator.move_to(parameters, *unheld)
            if level_name != "0":
                first = self._operator.minimise(lp.price_weights, level_name)
            self.prices = nodal_prices(self._operator, first, lp.price_weights, level_name, lp.outputs)
        return activity[: lp.shape[1]]

    def _integer_optimum(self) -> np.ndarray | None:
        """With integers there are no duals, so each level's cost becomes a limit on the next."""
        lp, whole = self.lp, self.whole
        reached: list[tuple[np.ndarray, float]] = []
        for level, weights in enumerate(self._operator_levels + self._planner_levels):
            is_operator = level < len(self._operator_levels)
            part = lp.operator_lp if is_operator else lp
            positions = lp.operator_positions if is_operator else slice(None)
            count, cost = part.shape[1], whole.cost(weights)
            limits = [csr_array(earlier[None, :count]) for earlier, _ in reached]
            model = Model(
                cost[:count],
                vstack([part.rows.matrix(whole.parameters), *limits], format="csr"),
                np.concatenate([whole.lower[positions], np.full(len(reached), -np.inf)]),
                np.concatenate([whole.upper[positions], [value for _, value in reached]]),
                part.is_integer,
            )
            solver = highs.load(model, mip_rel_gap=1e-9, mip_feasibility_tolerance=1e-8)
            if not highs.solve_lp(solver):
                highs.set_options(solver, presolve="off", mip_feasibility_tolerance=1e-6)
                if not highs.solve_lp(solver):
                    return None
            value = solver.getObjectiveValue()
            reached.append((cost, value + 1e-8 * max(1.0, abs(value))))
        return np.pad(highs.activities(solver)[:count], (0, lp.shape[1] - count))
