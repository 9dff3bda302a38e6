"""Build sequences of the toys in `random_studies`, for enumeration."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import pandas as pd

#: Two stages of two years each at 10%, with the weights and load factors worked out by hand.
TWO_STAGES = {"years": [2030, 2032], "end_year": 2033, "load_growth": 0.15}
WEIGHTS = (1 + 1 / 1.1, 1 / 1.21 + 1 / 1.331)
LOAD_FACTORS = (1.0, 1.3225)


def grown(toy, factors=LOAD_FACTORS):
    return [replace(toy, load_mw=[factor * mw for mw in toy.load_mw]) for factor in factors]


def sequences(toy, stages=2):
    """Every way to build, as the counts in service in each stage."""
    paths = (combinations_with_replacement(range(candidate[5] + 1), stages) for candidate in toy.candidates)
    return [tuple(zip(*choice, strict=True)) for choice in product(*paths)]


def least_present_value(toy, stage_costs, weights=WEIGHTS, is_allowed=lambda sequence: True):
    """`stage_costs` holds, for each stage, a dict from counts to the cost a year."""
    return min(
        sum(w * costs[counts] for w, costs, counts in zip(weights, stage_costs, sequence, strict=True))
        for sequence in sequences(toy, len(weights))
        if is_allowed(sequence)
    )


def plan_of(toy, sequence, years=TWO_STAGES["years"]):
    before = [(0,) * len(toy.names), *sequence]
    rows = [
        (name, now - earlier, year)
        for year, counts, earlier_counts in zip(years, sequence, before, strict=False)
        for name, now, earlier in zip(toy.names, counts, earlier_counts, strict=True)
        if now > earlier
    ]
    return pd.DataFrame(rows, columns=["name", "count", "year"])
