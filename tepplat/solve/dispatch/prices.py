"""Nodal prices as the cost of one more MW.

A dual is that cost only while its basis can serve the MW. At a kink, such as a line that is just full or a
plant that is just large enough, the buses that it can't serve are solved again with a little more load.
"""

from typing import Any

import highspy
import numpy as np

from tepplat.solve.backends import highs
from tepplat.solve.compile.state_lp import Outputs
from tepplat.solve.dispatch.warm_lp import WarmLp

_STEP_MW = 1e-3
_AT_BOUND = 1e-6
_STILL = 1e-7


def nodal_prices(warm: WarmLp, solver: Any, weights: np.ndarray, level: str, outputs: Outputs) -> np.ndarray:
    """`solver` is the `level` of `warm`, at the optimum of the weighted costs."""
    draws, columns = outputs.draws, warm.lp.shape[1]
    prices = draws.T @ highs.duals(solver)[columns:]
    if outputs.lost_load_price is None:
        return prices
    parameters, lower, upper = warm.parameters, warm.lower, warm.upper
    unsettled = _blocked(solver, lower, upper, outputs) & (prices < outputs.lost_load_price)
    while unsettled.any():
        bus = int(unsettled.argmax())
        unsettled[bus] = False
        step = np.concatenate([np.zeros(columns), _STEP_MW * draws[:, [bus]].toarray().ravel()])
        warm.move_to(parameters, lower + step, upper + step)
        if (solver := warm.minimise(weights, level)) is None:
            if np.isfinite(outputs.lost_load_price):  # else the dual stands, as the cost of the last MW
                prices[bus] = outputs.lost_load_price
            continue
        prices[bus] = (draws.T @ highs.duals(solver)[columns:])[bus]
        warm.move_to(parameters, lower, upper)
        if unsettled.any() and (solver := warm.minimise(weights, level)) is not None:
            settled = unsettled & ~_blocked(solver, lower, upper, outputs)
            prices[settled] = (draws.T @ highs.duals(solver)[columns:])[settled]
            unsettled &= ~settled
    return np.minimum(prices, outputs.lost_load_price)


def _blocked(solver: Any, lower: np.ndarray, upper: np.ndarray, outputs: Outputs) -> np.ndarray:
    """The buses at which more load would push a basic variable past a bound that it is already at."""
    draws = outputs.draws
    blocked = np.zeros(draws.shape[1], dtype=bool)
    status, basic = solver.getBasicVariables()
    if status != highspy.HighsStatus.kOk:
        return ~blocked
    # HiGHS numbers a row's variable -1 - row, and counts it against the row's activity.
    positions = np.where(basic >= 0, basic, len(lower) - draws.shape[0] - 1 - basic)
    activity = highs.activities(solver)[positions]
    at_lower, at_upper = activity < lower[positions] + _AT_BOUND, activity > upper[positions] - _AT_BOUND
    if not (at_lower | at_upper).any():
        return blocked
    # One solve with an irregular mix of all buses finds the few variables that move at all.
    moves = solver.getBasisSolve(draws @ (2 + np.sin(np.arange(len(blocked)) ** 2.0 + 1)))[1]
    for row in np.flatnonzero((at_lower | at_upper) & (np.abs(moves) > _STILL)).tolist():
        rates = (draws.T @ solver.getBasisInverseRow(row)[1]) * (1 if basic[row] >= 0 else -1)
        blocked |= (at_lower[row] & (rates < -_STILL)) | (at_upper[row] & (rates > _STILL))
    return blocked
