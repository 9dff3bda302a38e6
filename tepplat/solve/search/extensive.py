"""The `extensive` method: solve the extensive form, adding outages and ruling out plans until it is right."""

from collections.abc import Callable

import numpy as np

from tepplat.solve.backends.matrices import MilpAnswer
from tepplat.solve.backends.milp import Listener, solve_milp
from tepplat.solve.search.extensive_form import ExtensiveForm
from tepplat.solve.search.polish import polish
from tepplat.solve.search.search import SMALLEST_GAP, Search

_OUTAGES_A_ROUND = 3
# With continuous capacities a bi-level bound can stop rising; then only this many more plans are tried.
_PLANS_WITHOUT_GAIN = 5


def solve_extensive(search: Search) -> None:
    investment = search.program.investment
    form = ExtensiveForm(search.program)
    has_continuous = not investment.part_is_integer.all()
    digits: list[tuple[int, np.ndarray, np.ndarray]] = []
    # The least that a plan already ruled out could cost with other capacities.
    unsettled, tries_left = np.inf, _PLANS_WITHOUT_GAIN

    def raise_bound(bound: float) -> None:
        search.raise_bound(min(bound, unsettled, search.objective if digits else np.inf))

    while not search.is_finished and tries_left:
        best = search.objective
        answer = solve_with_outages(search, form, raise_bound)
        if answer.columns is None or search.is_finished:
            return
        parts = investment.parts_of(answer.columns)
        if has_continuous:
            polish(search, parts)
            unsettled = min(unsettled, answer.bound)
            tries_left = _PLANS_WITHOUT_GAIN if search.objective < best else tries_left - 1
        if not investment.part_is_integer.any():
            return
        integers = investment.part_columns[:, investment.part_is_integer].ravel()
        digits = digits or [(column, *form.binary_digits(column)) for column in integers]
        _rule_out(form, digits, answer.columns)


def solve_with_outages(search: Search, form: ExtensiveForm, on_bound: Callable[[float], None]) -> MilpAnswer:
    """Solve the MILP again with the outages that its plan doesn't survive, until it survives them all."""
    investment, evaluator = search.program.investment, search.evaluator
    listener = Listener(
        solution=lambda columns: search.consider(investment.parts_of(columns)),
        bound=on_bound,
        should_stop=lambda: search.is_finished,
    )
    added: set[int] = set()
    while True:
        is_integer = investment.part_is_integer
        start = None
        if search.parts is not None:
            start = investment.part_columns[:, is_integer].ravel(), search.parts[:, is_integer].ravel()
        gap = max(0.99 * search.options.gap, SMALLEST_GAP / 2)
        answer = solve_milp(form.model(), gap, search.clock, listener, start, search.options.name)
        search.details["nodes"] = search.details.get("nodes", 0) + answer.nodes
        if answer.columns is not None:
            search.consider(investment.parts_of(answer.columns))
        on_bound(answer.bound)
        if answer.columns is None or search.is_finished:
            return answer
        violated = evaluator.violated_outages(investment.parts_of(answer.columns))
        missing = [instance for instance in violated.tolist() if instance not in added][:_OUTAGES_A_ROUND]
        if not missing:
            return answer
        added.update(missing)
        form.require(missing)
        search.details["outage_states_added"] = search.details.get("outage_states_added", 0) + len(missing)


def _rule_out(
    form: ExtensiveForm, digits: list[tuple[int, np.ndarray, np.ndarray]], solution: np.ndarray
) -> None:
    """At least one binary digit of the plan must differ."""
    columns = np.concatenate([own for _, own, _ in digits])
    is_one = np.concatenate([round(solution[column]) // places % 2 for column, _, places in digits])
    form.add_rows([(1 - 2 * is_one, columns)], 1 - is_one.sum(), np.inf)
