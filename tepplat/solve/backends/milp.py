"""Solves a MILP with HiGHS or a solver that Pyomo knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tepplat.solve.backends import highs
from tepplat.solve.backends.highs import Status
from tepplat.solve.backends.matrices import MilpAnswer, Model
from tepplat.solve.clock import Clock

_COMPLETION_TIME_SHARE = 0.2


@dataclass(frozen=True)
class Listener:
    """Hears of solutions and bounds as they come, and may ask the solver to stop."""

    solution: Callable[[np.ndarray], object] = lambda _: None
    bound: Callable[[float], None] = lambda _: None
    should_stop: Callable[[], bool] = lambda: False


def solve_milp(
    model: Model,
    gap: float,
    clock: Clock,
    listener: Listener = Listener(),
    start: tuple[np.ndarray, np.ndarray] | None = None,
    solver_name: str = "highs",
) -> MilpAnswer:
    """`start` gives columns and their values in a known solution."""
    if solver_name != "highs":
        from tepplat.solve.backends.other_solvers import solve_with_pyomo

        return solve_with_pyomo(model, gap, clock, solver_name)
    if start is not None:
        start = _completed(model, start, gap, clock.within(_COMPLETION_TIME_SHARE * clock.remaining_s))
    answer = _solve_with_highs(model, gap, clock, listener, start, presolve="on")
    if answer.bound == np.inf:  # presolve can call a feasible big-M model infeasible
        answer = _solve_with_highs(model, gap, clock, listener, start, presolve="off")
    return answer


def _completed(
    model: Model, start: tuple[np.ndarray, np.ndarray], gap: float, clock: Clock
) -> tuple[np.ndarray, np.ndarray] | None:
    """A start with a value for every integer column, or None.

    HiGHS would complete it too, but its callbacks then give that smaller problem's bound as the model's.
    """
    columns, values = start
    integers = np.flatnonzero(False if model.is_integer is None else model.is_integer)
    if np.isin(integers, columns).all():
        return start
    if not len(columns):
        return None
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[columns] = upper[columns] = values
    found = _solve_with_highs(
        replace(model, lower=lower, upper=upper), gap, clock, Listener(), None, "on"
    ).columns
    return None if found is None else (integers, found[integers].round())


def _solve_with_highs(
    model: Model,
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
