"""The DC flows of a given dispatch after each branch outage, by outage distribution factors."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from tepplat.plugin import BASE_MVA, Branch, Grid, Outage, Solution
from tepplat_security.islands import Islands

_SINGULAR = 1e-9


def excess_mw(solution: Solution, outages: Sequence[Outage]) -> np.ndarray:
    """For each outage, the worst overload or island imbalance over all states, with the dispatch held."""
    problem = solution.problem
    worst = np.zeros(len(outages))
    for stage in range(len(problem.stages)):
        branches = branches_in_service(solution, stage)
        if branches:
            flows = solution.values["flow_mw"].loc[problem.states.stage == stage, [b.name for b in branches]]
            worst = np.maximum(worst, list(_stage_excess(problem.grid, branches, flows.to_numpy(), outages)))
    return worst


def branches_in_service(solution: Solution, stage: int) -> list[Branch]:
    built = solution.built.iloc[stage]
    return [
        branch
        for branch in solution.problem.grid.branches
        if branch.candidate is None or built[f"candidate:{branch.candidate}"] > branch.circuit - 0.5
    ]


def _stage_excess(
    grid: Grid, branches: Sequence[Branch], flows_mw: np.ndarray, outages: Sequence[Outage]
) -> Iterator[float]:
    susceptance = np.array([1 / (branch.x_pu * branch.tap) for branch in branches])
    factors = _transfer_factors(grid, branches, susceptance)
    assets = np.array([branch.asset for branch in branches])
    rating_mw = np.array([branch.rating_mva for branch in branches])
    own_share = np.array([branch.emergency_share for branch in branches], dtype=float)
    angles_rad = np.array([(b.min_angle_rad - b.shift_rad, b.max_angle_rad - b.shift_rad) for b in branches])
    least_mw, most_mw = np.sort(BASE_MVA * susceptance[:, None] * angles_rad, axis=1).T
    for outage in outages:
        is_lost = np.isin(assets, outage.assets)
        if not is_lost.any():
            yield 0.0
            continue
        # A lost branch acts as one that stays, with a transfer across its ends that just equals its flow.
        left, sizes, right = np.linalg.svd(np.eye(is_lost.sum()) - factors[np.ix_(is_lost, is_lost)])
        rotated, is_cut = flows_mw[:, is_lost] @ left, sizes < _SINGULAR
        transfers_mw = (rotated[:, ~is_cut] / sizes[~is_cut]) @ right[~is_cut]
        after_mw = flows_mw + transfers_mw @ factors[:, is_lost].T
        limit_mw = np.where(np.isnan(own_share), outage.rating_factor, own_share) * rating_mw
        over_mw = np.maximum(
            after_mw - np.minimum(limit_mw, most_mw), np.maximum(-limit_mw, least_mw) - after_mw
        )
        yield max(over_mw[:, ~is_lost].max(initial=0.0), np.abs(rotated[:, is_cut]).max(initial=0.0))


def _transfer_factors(grid: Grid, branches: Sequence[Branch], susceptance: np.ndarray) -> np.ndarray:
    """The flow on each branch (a row) for one MW sent between the ends of each branch (a column)."""
    count = len(branches)
    ends = [branch.from_bus for branch in branches] + [branch.to_bus for branch in branches]
    incidence = csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), shape=(count, len(grid.buses))
    )
    references = np.unique(Islands(grid, branches).intact, return_index=True)[1]
    incidence = incidence[:, np.setdiff1d(np.arange(len(grid.buses)), references)]
    flow_by_angle = diags_array(susceptance) @ incidence
    return flow_by_angle @ splu((incidence.T @ flow_by_angle).tocsc()).solve(incidence.T.toarray())
