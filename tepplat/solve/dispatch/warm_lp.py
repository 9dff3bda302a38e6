"""A state LP held in HiGHS, moved from one state to the next."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import eye_array, hstack

from tepplat.errors import SolverError
from tepplat.solve.backends import highs
from tepplat.solve.backends.matrices import Model
from tepplat.solve.compile.state_lp import StateLp

#: A state counts as feasible when its constraints are missed by no more than this in all, mostly in MW.
FEASIBLE_WITHIN = 1e-5


class WarmLp:
    """Set `parameters`, `lower` and `upper` with `move_to`, then solve."""

    def __init__(self, lp: StateLp, bases: dict[str, highs.Basis], name: str) -> None:
        self.lp = lp
        self._name = name
        self._given_bases = bases
        #: The first basis that each solver ends at, for the next batch to start from.
        self.first_bases: dict[str, highs.Basis] = {}
        self._solvers: dict[str, Any] = {}
        self._sent: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self._columns = lp.shape[1]
        self._costs: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def move_to(self, parameters: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.parameters, self.lower, self.upper = parameters, lower, upper

    def minimise(self, weights: np.ndarray, level: str = "") -> Any | None:
        """The solver at the optimum of the weighted costs, or None where the state is infeasible.

        Each `level` has a solver of its own, so that each objective stays warm.
        """
        solver = self._solver(f"{self._name} {level}", self.cost(weights))
        if not highs.solve_lp(solver):
            if self.violation()[0] > FEASIBLE_WITHIN:
                return None
            solver.clearSolver()
            highs.set_options(solver, primal_feasibility_tolerance=2 * FEASIBLE_WITHIN)
            solved = highs.solve_lp(solver)
            highs.set_options(solver, primal_feasibility_tolerance=1e-7)
            if not solved:
                raise SolverError("HiGHS finds one state both feasible and infeasible: it is badly scaled")
        self._remember(f"{self._name} {level}")
        return solver

    def violation(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The least total violation of the rows, and its rates of change in the lower and upper bounds."""
        crossed = (self.lower - self.upper > FEASIBLE_WITHIN).astype(float)
        if crossed.any():
            return float((self.lower - self.upper)[crossed > 0].sum()), crossed, -crossed
        name = f"{self._name} elastic"
        solver = self._solver(name, self._elastic_cost)
        if not highs.solve_lp(solver):
            raise SolverError("HiGHS finds no solution of an LP that always has one")
        self._remember(name)
        dual = np.delete(highs.duals(solver), slice(self._columns, len(self._elastic_cost)))
        return solver.getObjectiveValue(), np.maximum(dual, 0), np.minimum(dual, 0)

    def cost(self, weights: np.ndarray) -> np.ndarray:
        cost = self._weighted(weights)[0]
        accounts, columns, data, factors = self.lp.costs.varying
        if len(accounts):
            cost = cost + np.bincount(columns, weights[accounts] * factors * self.parameters[data], len(cost))
        return cost

    def cost_of_parameters(self, weights: np.ndarray) -> np.ndarray:
        return self._weighted(weights)[1]

    def _weighted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = weights.tobytes()
        if key not in self._costs:
            self._costs[key] = self.lp.costs.on_columns.T @ weights, self.lp.costs.on_parameters.T @ weights
        return self._costs[key]

    @cached_property
    def _elastic_cost(self) -> np.ndarray:
        return np.concatenate([np.zeros(self._columns), np.ones(2 * self.lp.shape[0])])

    def _remember(self, name: str) -> None:
        if name not in self.first_bases and (basis := self._solvers[name].getBasis()).valid:
            self.first_bases[name] = highs.Basis(basis)

    def _solver(self, name: str, cost: np.ndarray) -> Any:
        # Bounds that cross by rounding alone would read as infeasible.
        crossing = self.lower - self.upper
        lower = np.where((crossing > 0) & (crossing <= FEASIBLE_WITHIN), self.upper, self.lower)
        if name not in self._solvers:
            self._solvers[name] = highs.load_lp(self._model(cost, lower), self._given_bases.get(name))
        else:
            self._update(self._solvers[name], cost, lower, *self._sent[name])
        self._sent[name] = cost, lower, self.upper
        return self._solvers[name]

    def _model(self, cost: np.ndarray, lower: np.ndarray) -> Model:
        matrix, upper = self.lp.rows.matrix(self.parameters), self.upper
        if extra := len(cost) - self._columns:
            identity = eye_array(extra // 2)
            matrix = hstack([matrix, identity, -identity], format="csr")
            lower = np.insert(lower, self._columns, np.zeros(extra))
            upper = np.insert(upper, self._columns, np.full(extra, np.inf))
        return Model(cost, matrix, lower, upper)

    def _update(
        self,
        solver: Any,
        cost: np.ndarray,
        lower: np.ndarray,
        old_cost: np.ndarray,
        old_lower: np.ndarray,
        old_upper: np.ndarray,
    ) -> None:
        upper = self.upper
        changed = np.flatnonzero((lower != old_lower) | (upper != old_upper)).astype(np.int32)
        split = changed.searchsorted(self._columns)
        columns, rows = changed[:split], changed[split:]
        if len(columns):
            highs.check(solver.changeColsBounds(len(columns), columns, lower[columns], upper[columns]))
        if len(rows):
            highs.check(solver.changeRowsBounds(len(rows), rows - self._columns, lower[rows], upper[rows]))
        if cost is not old_cost:
            highs.check(solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost))
        rows, columns = self.lp.rows.varying[:2]
        if len(rows):
            values = self.lp.rows.matrix(self.parameters)[rows, columns]
            for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
                highs.check(solver.changeCoeff(row, column, value))
