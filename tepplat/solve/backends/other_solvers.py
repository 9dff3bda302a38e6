"""Hands a compiled MILP to any solver that Pyomo can drive."""

import logging
from math import ceil
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver
from scipy.sparse import csr_array

from tepplat.errors import InputError, SolverError
from tepplat.solve.backends.matrices import MilpAnswer, Model
from tepplat.solve.clock import Clock

# What each solver calls its relative gap and its time limit.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "sec"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}


_TRIAL = Model(
    np.ones(1), csr_array([[1.0]]), np.array([0.0, 0.5]), np.array([2.0, 2.0]), np.ones(1, dtype=bool)
)


def find_solver(name: str) -> Any:
    """A solver that has just solved a trial problem: Pyomo calls some available that it then can't drive."""
    remedy = "Install it, or remove the key to use HiGHS."
    plain = name.removesuffix("_persistent")
    if plain != name:
        remedy = f"Try '{plain}', or remove the key to use HiGHS."
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            solver = pyo.SolverFactory(name)
            is_there = solver.available(exception_flag=False)
            if is_there:
                _solve(solver, _as_pyomo(_TRIAL), {})
    except Exception as error:  # each solver's interface fails in its own way
        cause = f"Pyomo can't drive the solver '{name}' here ({' '.join(str(error).split())[:200]})"
        raise InputError(f"solver.name: {cause}", remedy=remedy) from error
    if not is_there:
        raise InputError(f"solver.name: Pyomo finds no solver '{name}'", remedy=remedy)
    return solver


def _solve(solver: Any, block: Any, options: dict[str, float]) -> Any:
    if isinstance(solver, PersistentSolver):
        solver.set_instance(block)
    return solver.solve(block, options=options, load_solutions=False)


def solve_with_pyomo(model: Model, gap: float, clock: Clock, name: str) -> MilpAnswer:
    solver, block = find_solver(name), _as_pyomo(model)
    names = next((names for family, names in _OPTION_NAMES.items() if family in name), ())
    # GLPK reports its best solution as its bound, so it has to close the gap.
    limits = 0.0 if "glpk" in name else gap, ceil(clock.remaining_s) + 1
    try:
        results = _solve(solver, block, dict(zip(names, limits, strict=False)))
    except Exception as error:  # such as a licence that the model is too large for
        raise SolverError(f"{name} failed: {' '.join(str(error).split())[:300]}") from error
    ended = results.solver.termination_condition
    if ended == Ended.infeasible:
        return MilpAnswer(None, np.inf, np.inf)
    if ended not in (Ended.optimal, Ended.feasible, Ended.maxTimeLimit):
        raise SolverError(f"{name} ended with the status '{ended}'")
    bound = results.problem.lower_bound
    if bound is None or not np.isfinite(bound) or ("glpk" in name and ended != Ended.optimal):
        bound = -np.inf
    if not len(results.solution):
        return MilpAnswer(None, np.inf, bound)
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        block.solutions.load_from(results)
    columns = np.array([variable.value or 0.0 for variable in block.x.values()])
    return MilpAnswer(columns, float(model.cost @ columns + model.offset), bound)


def _as_pyomo(model: Model) -> Any:
    count = len(model.cost)
    bounds = [
        tuple(float(side) if np.isfinite(side) else None for side in sides)
        for sides in zip(model.lower, model.upper, strict=True)
    ]
    is_integer = np.zeros(count) if model.is_integer is None else model.is_integer
    block = pyo.ConcreteModel()
    block.x = pyo.Var(
        range(count),
        bounds=lambda _, column: bounds[column],
        domain=lambda _, column: pyo.Integers if is_integer[column] else pyo.Reals,
    )
    # A column, so that a row with no entries is still a row, and the solver's bound includes the offset.
    block.one = pyo.Var(bounds=(1, 1))
    block.rows = pyo.ConstraintList()
    starts, columns, values = model.matrix.indptr, model.matrix.indices.tolist(), model.matrix.data.tolist()
    for row, (lower, upper) in enumerate(bounds[count:]):
        entries = range(starts[row], starts[row + 1])
        body = sum(values[entry] * block.x[columns[entry]] for entry in entries) if entries else block.one - 1
        block.rows.add((lower, body, upper))
    cost = sum(value * block.x[column] for column, value in enumerate(model.cost.tolist()) if value)
    block.cost = pyo.Objective(expr=cost + model.offset * block.one)
    return block
