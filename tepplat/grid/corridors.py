"""Branches that join the same two buses."""

from collections import defaultdict

import numpy as np

from tepplat.grid.elements import Grid

# Gives a closed branch a share of what an idle corridor loses.
_IDLE_MW2 = 1e-12


def shared_losses_mw(
    grid: Grid, loss_mw: np.ndarray, flow_mw: np.ndarray, is_closed: np.ndarray
) -> np.ndarray:
    """Each corridor's loss, shared among its branches by `r * flow^2`. The arrays have a row a state."""
    corridors: dict[frozenset[int], list[int]] = defaultdict(list)
    for position, branch in enumerate(grid.branches):
        if branch.r_pu > 0:
            corridors[frozenset((branch.from_bus, branch.to_bus))].append(position)
    weights = is_closed * (flow_mw**2 + _IDLE_MW2) * [branch.r_pu for branch in grid.branches]
    shared_mw = loss_mw.copy()
    for members in (members for members in corridors.values() if len(members) > 1):
        total = weights[:, members].sum(axis=1, keepdims=True)
        shares = weights[:, members] / np.where(total > 0, total, 1.0)
        shared_mw[:, members] = shares * loss_mw[:, members].sum(axis=1, keepdims=True)
    return shared_mw
