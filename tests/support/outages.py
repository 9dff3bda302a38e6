"""Independent answers for studies with outages, on the toys of `random_studies`."""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def after_losses(circuits, order=1, factor=1.0):
    """What remains after every loss of up to `order` circuits, twins and all."""
    for size in range(1, order + 1):
        for lost in combinations(range(len(circuits)), size):
            yield [(*c[:3], factor * c[3]) for number, c in enumerate(circuits) if number not in lost]


def survives(toy, counts, order=1, factor=1.0):
    return all(
        np.isfinite(toy.hourly_cost(remaining, state, shedding=False))
        for remaining in after_losses(toy.circuits(counts), order, factor)
        for state in range(len(toy.states))
    )


def preventive_cost(toy, counts, factor=1.0):
    """One LP a state, in which every outage's units and shedding equal the intact grid's."""
    circuits, shared = toy.circuits(counts), len(toy.units) + len(toy.load_mw)
    hourly = []
    for state in range(len(toy.states)):
        lps = [toy.dispatch_lp(own, state) for own in (circuits, *after_losses(circuits, 1, factor))]
        matrix = np.hstack(
            [
                np.vstack([lp["A_eq"][:, :shared] for lp in lps]),
                block_diag(*(lp["A_eq"][:, shared:] for lp in lps)),
            ]
        )
        bounds = lps[0]["bounds"][:shared] + [bound for lp in lps for bound in lp["bounds"][shared:]]
        cost = np.pad(lps[0]["c"][:shared], (0, len(bounds) - shared))
        answer = linprog(cost, A_eq=matrix, b_eq=np.concatenate([lp["b_eq"] for lp in lps]), bounds=bounds)
        assert answer.status == 0
        hourly.append(answer.fun)
    return toy.investment(counts) + toy.weights @ hourly


def cheapest(plans, cost, is_allowed):
    """The least cost of an allowed plan, testing the cheapest first."""
    costs = {plan: cost(plan) for plan in plans}
    return next((costs[plan] for plan in sorted(costs, key=costs.get) if is_allowed(plan)), np.inf)
