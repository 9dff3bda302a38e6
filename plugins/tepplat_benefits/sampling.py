"""A few states that stand for all, with the rare and costly ones among them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_LEAST_PERIODS = 6


def stratified(scenarios: pd.DataFrame, scores: np.ndarray, size: int) -> pd.DataFrame:
    """About `size` rows of the table, whose probabilities and hours add up to the whole's."""
    own = list(scenarios.groupby("scenario", sort=False).indices.values())
    hours, probability = scenarios["hours"].to_numpy(), scenarios["probability"].to_numpy()
    periods = min(max(map(len, own)), _LEAST_PERIODS)
    totals = np.array([hours[rows] @ scores[rows] for rows in own])
    kept = list(_strata(totals, probability[[rows[0] for rows in own]], max(size // periods, 1)))
    chosen = sorted(
        (own[scenario][row], share, weight)
        for scenario, share in kept
        for row, weight in _strata(scores[own[scenario]], hours[own[scenario]], max(size // len(kept), 1))
    )
    rows, shares, weights = map(list, zip(*chosen, strict=True))
    return scenarios.iloc[rows].assign(probability=shares, hours=weights).reset_index(drop=True)


def _strata(scores: np.ndarray, weights: np.ndarray, count: int) -> Iterator[tuple[int, float]]:
    """The member nearest to each stratum's mean score, and the stratum's weight."""
    if len(scores) <= count:
        yield from enumerate(weights)
        return
    order = np.flatnonzero(weights)[np.argsort(scores[weights > 0], kind="stable")]
    distance = np.abs(scores[order] - np.median(scores[order]))
    # Half of the strata go by weight, and half to the unusual scores.
    mass = weights[order] * (1 + distance / (np.average(distance, weights=weights[order]) or 1.0))
    stratum = (count * (mass.cumsum() - mass / 2) / mass.sum()).astype(int)
    for members in np.split(order, np.flatnonzero(np.diff(stratum)) + 1):
        mean = np.average(scores[members], weights=weights[members])
        yield members[np.argmin(np.abs(scores[members] - mean))], weights[members].sum()
