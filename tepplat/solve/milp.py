"""Assembles a large MILP from blocks, and solves it with HiGHS or a solver that Pyomo knows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from tepplat.solve import highs
from tepplat.solve.clock import Clock
from tepplat.solve.highs import Status


class MilpBuilder:
    """Grows from a first model, whose columns keep their numbers."""

    def __init__(self, first: highs.Model) -> None:
        self._columns: list[np.ndarray] = []
        self._row_bounds: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._costs: list[tuple[np.ndarray, np.ndarray]] = []
        self._column_count = self._row_count = 0
        self.offset = first.offset
        count = len(first.cost)
        columns = self.add_columns(first.lower[:count], first.upper[:count], first.is_integer)
        self.add_cost(columns, first.cost)
        self.add_rows([(first.matrix, columns)], first.lower[count:], first.upper[count:])

    def add_columns(
        self, lower: np.ndarray, upper: ArrayLike, is_integer: ArrayLike | None = None
    ) -> np.ndarray:
        self._columns.append(
            np.array(np.broadcast_arrays(lower, upper, 0 if is_integer is None else is_integer))
        )
        self._column_count += len(lower)
        return np.arange(self._column_count - len(lower), self._column_count)

    def add_cost(self, columns: np.ndarray, cost: np.ndarray) -> None:
        self._costs.append((columns, cost))

    def add_rows(self, blocks: Sequence[tuple[Any, np.ndarray]], lower: ArrayLike, upper: ArrayLike) -> None:
        """Rows of side-by-side matrices, each with the columns that it multiplies. A vector is one row."""
        for matrix, columns in blocks:
            block = coo_array(np.atleast_2d(matrix) if isinstance(matrix, np.ndarray) else matrix)
            # A copy: scipy shares the values with the matrix, and may later sort them in place.
            self._entries.append((block.row + self._row_count, columns[block.col], block.data.copy()))
        self._row_bounds.append(np.array([np.broadcast_to(side, block.shape[0]) for side in (lower, upper)]))
        self._row_count += block.shape[0]

    def model(self) -> highs.Model:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csr_array(
            (values.astype(float), (rows, columns)), shape=(self._row_count, self._column_count)
        )
        matrix.eliminate_zeros()
        charged, costs = map(np.concatenate, zip(*self._costs, strict=True))
        column_table = np.hstack(self._columns).astype(float)
        lower, upper = np.hstack([column_table[:2], *self._row_bounds])
        cost = np.bincount(charged, costs, self._column_count)
        return highs.Model(cost, matrix, lower, upper, column_table[2] > 0, self.offset)


@dataclass(frozen=True)
class MilpAnswer:
    """`bound` is infinite when the MILP has no solution."""

    columns: np.ndarray | None
    objective: float
    bound: float
    nodes: int = 0


@dataclass(frozen=True)
class Listener:
    """Hears of solutions and bounds as they come, and may ask the solver to stop."""

    solution: Callable[[np.ndarray], object] = lambda _: None
    bound: Callable[[float], None] = lambda _: None
    should_stop: Callable[[], bool] = lambda: False


def solve_milp(
    model: highs.Model,
    gap: float,
    clock: Clock,
    listener: Listener = Listener(),
    start: tuple[np.ndarray, np.ndarray] | None = None,
    solver_name: str = "highs",
) -> MilpAnswer:
    """`start` gives columns and their values in a known solution."""
    if solver_name != "highs":
        from tepplat.solve.other_solvers import solve_with_pyomo

        return solve_with_pyomo(model, gap, clock, solver_name)
    answer = _solve_with_highs(model, gap, clock, listener, start, presolve="on")
    if answer.bound == np.inf:  # presolve can call a feasible big-M model infeasible
        answer = _solve_with_highs(model, gap, clock, listener, start, presolve="off")
    return answer


def _solve_with_highs(
    model: highs.Model,
    gap: float,
    clock: Clock,
    listener: Listener,
    start: tuple[np.ndarray, np.ndarray] | None,
    presolve: str,
) -> MilpAnswer:
    solver = highs.load(model, mip_rel_gap=gap, time_limit=max(clock.remaining_s, 1e-3), presolve=presolve)
    if start is not None and len(start[0]):
        highs.check(solver.setSolution(len(start[0]), start[0].astype(np.int32), start[1]))
    faults: list[BaseException] = []

    def on_solution(event: Any) -> None:
        try:
            listener.solution(np.array(event.data_out.mip_solution))
        except BaseException as fault:  # it must not unwind through the solver
            faults.append(fault)

    def on_poll(event: Any) -> None:
        if np.isfinite(event.data_out.mip_dual_bound):
            listener.bound(event.data_out.mip_dual_bound)
        if faults or clock.stopped or listener.should_stop():
            event.interrupt()

    solver.cbMipImprovingSolution.subscribe(on_solution)
    solver.cbMipInterrupt.subscribe(on_poll)
    status = highs.run(solver)
    if faults:
        raise faults[0]
    if status == Status.kInfeasible or (status == Status.kUnboundedOrInfeasible and presolve == "on"):
        return MilpAnswer(None, np.inf, np.inf)
    if status not in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
        raise highs.failure(solver)
    info = solver.getInfo()
    has_solution = info.primal_solution_status == 2
    columns = np.array(solver.getSolution().col_value) if has_solution else None
    objective = info.objective_function_value if has_solution else np.inf
    if model.is_integer is not None and model.is_integer.any():
        return MilpAnswer(columns, objective, info.mip_dual_bound, max(info.mip_node_count, 0))
    return MilpAnswer(columns, objective, objective if status == Status.kOptimal else -np.inf)
