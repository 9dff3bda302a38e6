"""Reduce many states to a few, keeping the extremes and every profile's energy."""

import heapq
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tepplat.errors import InputError
from tepplat.study.scenarios.table import profile_names


def reduce_states(
    table: pd.DataFrame, count: int, load_mw: Mapping[str, float], generation_mw: Mapping[str, float]
) -> pd.DataFrame:
    """At most `count` states. The mappings give the power that follows each profile."""
    names = profile_names(table)
    sizes = np.array([[side.get(name, 0.0) for name in names] for side in (load_mw, generation_mw)])
    if table.scenario.is_unique and table.hours.nunique() == 1:
        return _merge_rows(table, count, sizes, label="scenario", weight="probability")
    years = table.groupby("scenario", sort=False)
    if count < 2 * years.ngroups:
        cause = f"{count} states are too few for {years.ngroups} scenarios of several periods"
        raise InputError(cause, file="scenarios.reduce_to", remedy=f"Give at least {2 * years.ngroups}.")
    reduced = [
        _merge_rows(year, count // years.ngroups, sizes, label="period", weight="hours") for _, year in years
    ]
    return pd.concat(reduced, ignore_index=True)


def _merge_rows(table: pd.DataFrame, count: int, sizes: np.ndarray, label: str, weight: str) -> pd.DataFrame:
    if len(table) <= count:
        return table
    names = profile_names(table)
    values, weights = table[names].to_numpy(), table[weight].to_numpy()
    extremes = _extremes(values, *sizes)[: count // 2]
    others = np.setdiff1d(np.flatnonzero(weights > 0), extremes)
    groups = _split(values * np.abs(sizes).sum(axis=0), weights, others, count - len(extremes))
    merged = table.iloc[[rows[0] for rows in groups]].reset_index(drop=True)
    if groups:
        merged[label] = [f"group {number + 1}" for number in range(len(groups))]
        merged[weight] = [weights[rows].sum() for rows in groups]
        merged[names] = [np.average(values[rows], axis=0, weights=weights[rows]) for rows in groups]
    return pd.concat([table.iloc[extremes], merged], ignore_index=True)


def _extremes(values: np.ndarray, load_mw: np.ndarray, generation_mw: np.ndarray) -> list[int]:
    """The rows that stress a grid, the most telling first."""
    load, net_load = values @ load_mw, values @ (load_mw - generation_mw)
    size_mw = np.abs(load_mw) + np.abs(generation_mw)
    profiles = [values[:, column] for column in np.argsort(-size_mw, kind="stable") if size_mw[column]]
    measures = [net_load, load, -net_load, -load, *profiles, *(-profile for profile in profiles)]
    return list(dict.fromkeys(int(measure.argmax()) for measure in measures if np.ptp(measure) > 0))


def _split(points: np.ndarray, weights: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    """Group the rows by cutting the most spread-out group across its main axis, until there are enough."""

    def entry(rows: np.ndarray) -> tuple[float, int, np.ndarray]:
        offsets = points[rows] - np.average(points[rows], axis=0, weights=weights[rows])
        return -float(weights[rows] @ (offsets**2).sum(axis=1)), int(rows[0]), rows

    heap = [entry(rows)] if len(rows) else []
    whole: list[np.ndarray] = []
    while heap and len(heap) + len(whole) < count:
        rows = heapq.heappop(heap)[2]
        offsets = points[rows] - np.average(points[rows], axis=0, weights=weights[rows])
        axis = np.linalg.svd(offsets * np.sqrt(weights[rows])[:, None], full_matrices=False)[2][0]
        above = offsets @ axis > 0
        if above.all() or not above.any():
            whole.append(rows)
        else:
            heapq.heappush(heap, entry(rows[above]))
            heapq.heappush(heap, entry(rows[~above]))
    return sorted([*whole, *(rows for *_, rows in heap)], key=lambda rows: rows[0])
