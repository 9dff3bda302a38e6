"""The `duality` method: the operator's optimality as primal rows, dual rows and strong duality in one MILP.

Products of a binary and a dual are linearised with a limit on the dual, which can cut off the best plan. So
the MILP's own bound proves nothing, and the caller proves or improves its plan with a search that needs no
limit.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array

from tepplat.solve.backends.milp import solve_milp
from tepplat.solve.dispatch import batches
from tepplat.solve.search.extensive import solve_with_outages
from tepplat.solve.search.extensive_form import ExtensiveForm, Instance
from tepplat.solve.search.polish import alternate, polish
from tepplat.solve.search.search import Search

_WIDENING = 100.0
_MOST_WIDENINGS = 3
_MOST_ROUNDS = 10


def solve_duality(search: Search) -> None:
    investment = search.program.investment
    relaxation = ExtensiveForm(search.program).model()
    assert relaxation.is_integer is not None
    relaxation.is_integer[:] = False
    relaxed = solve_milp(relaxation, 0.0, search.clock)
    if relaxed.columns is None:
        return
    parts = investment.parts_of(relaxed.columns)
    limit = search.options.dual_bound or _first_limit(search, parts)
    widenings = 0
    for _ in range(_MOST_ROUNDS):
        answer = solve_with_outages(search, _single_level(search, parts, limit), on_bound=lambda _: None)
        search.details["dual_bound"] = limit
        if answer.columns is not None:
            search.details["mpec_objective"] = answer.objective * investment.money_unit
            found = investment.parts_of(answer.columns)
            value = search.consider(found)
        if search.clock.stopped:
            return
        if answer.columns is not None:
            parts = alternate(search, found)
            if search.consider(parts) < value - search.tolerance(value):
                continue  # new capacities, for which other circuits may be best
            if investment.part_is_integer.all():
                polish(search, parts)
        # A true plan that the MILP should have allowed, but costs less than its bound, shows a cut-off.
        is_comparable = search.parts is not None and _same_capacities(search, search.parts, parts)
        is_cut_off = answer.columns is None or (
            is_comparable and answer.bound > search.objective + search.tolerance()
        )
        if not is_cut_off or widenings == _MOST_WIDENINGS:
            return
        limit, widenings = limit * _WIDENING, widenings + 1
        search.details["dual_bound_widenings"] = widenings


def _same_capacities(search: Search, one: np.ndarray, other: np.ndarray) -> bool:
    continuous = ~search.program.investment.part_is_integer
    return np.allclose(one[:, continuous], other[:, continuous])


def _first_limit(search: Search, parts: np.ndarray) -> float:
    """Ten times the most that a circuit is worth to the operator under the rounded relaxation."""
    operator = search.program.without_planner_terms().costed
    answer = search.evaluator.solve_all(batches.relax, operator, parts)
    worth = np.abs(answer["gradient"][answer["feasible"], operator.lp.data_count :])
    return 10 * float(max(worth.max(initial=0), np.abs(answer["value"]).max(), 1.0))


def _single_level(search: Search, parts: np.ndarray, limit: float) -> ExtensiveForm:
    """Continuous capacities are held at those of `parts`, for Konno's alternation to move."""
    investment = search.program.investment
    form = ExtensiveForm(search.program)
    is_integer = investment.part_is_integer
    held = investment.part_columns[:, ~is_integer].ravel()
    form.add_rows(
        [(eye_array(len(held)), held)], parts[:, ~is_integer].ravel(), parts[:, ~is_integer].ravel()
    )
    digits = {column: form.binary_digits(column) for column in investment.part_columns[:, is_integer].ravel()}
    for number, instance in enumerate(form.instances):
        capacities = parts[search.program.costed.stage(np.array(number))] * ~is_integer
        _add_optimality(form, instance, capacities, digits, limit)
    return form


def _add_optimality(
    form: ExtensiveForm,
    instance: Instance,
    capacities: np.ndarray,
    digits: dict[int, tuple[np.ndarray, np.ndarray]],
    limit: float,
) -> None:
    lp = instance.lp
    own, count = lp.operator_positions, lp.operator_shape[1]
    cost = instance.cost(lp.operator_weights)[0][:count]
    stationarity, dual_objective, worth = [], [], []
    for sign, bound, slope in (
        (1, instance.lower, instance.lower_slope),
        (-1, instance.upper, instance.upper_slope),
    ):
        rows = own[np.isfinite(bound[own])]
        duals = form.add_columns(np.zeros(len(rows)), np.inf)
        stationarity.append((sign * instance.matrix[rows][:, :count].T, duals))
        dual_objective.append((-sign * (bound[rows] + slope[rows] @ capacities), duals))
        worth.append((sign * slope[rows].T, duals))
    form.add_rows(stationarity, cost, cost)

    # Each product is at most its binary times its worth, which is all that strong duality needs.
    terms = [
        (part, binary, place)
        for part, column in enumerate(instance.part_columns)
        if column in digits
        for binary, place in zip(*digits[column], strict=True)
    ]
    part, binaries, places = np.array(terms, dtype=int).reshape(-1, 3).T
    products = form.add_columns(np.full(len(terms), -np.inf), np.inf)
    identity = eye_array(len(terms))
    form.add_rows([(identity, products), (-limit * identity, binaries)], -np.inf, 0)
    less_worth = [(-csr_array(matrix)[part], duals) for matrix, duals in worth]
    form.add_rows([(identity, products), (limit * identity, binaries), *less_worth], -np.inf, limit)
    form.add_rows([(cost, instance.columns[:count]), *dual_objective, (-1.0 * places, products)], -np.inf, 0)
