"""What the search for other set-points pays for moving the units of a planned dispatch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tepplat.ac.case import Case
from tepplat.ac.costs import Costs

# The weights of the distance. To gain a tenth of the typical price, a unit in merit order moves 0.5 pu.
_IN_MERIT, _HELD = 0.1, 10.0
_SAME_PRICE = 0.1  # of the typical one: loss factors and linearising blur prices by about so much


@dataclass(frozen=True)
class Tariff:
    """What moving each unit costs: `price` a pu, and `weight` a pu squared, in typical prices."""

    price: np.ndarray
    weight: np.ndarray


def tariff_of(case: Case, costs: Costs, worth: np.ndarray) -> Tariff | None:
    """Each unit's own cost, where that explains its output given what power is `worth` there.

    Any other, and storage, is held by something that the net doesn't show, such as security or a cap on
    carbon. It gains nothing by moving, lest the search undo the plan and call that a saving.
    """
    units, base = case.units, case.circuit.base_mva
    step_mw = 1e-3 * base
    saving, cost = costs.marginal(units.p_mw - step_mw), costs.marginal(units.p_mw + step_mw)
    sources = units.is_dispatchable
    if not cost[sources].any():
        return None
    worth = np.clip(worth, saving[sources].min(), cost[sources].max())
    prices = np.abs(cost[sources])
    typical = max(np.median(prices[prices > 0]), np.abs(worth[sources]).mean())
    can_fall, can_rise = units.p_mw - step_mw > units.p_range[0], units.p_mw + step_mw < units.p_range[1]
    gain = np.maximum(can_fall * (saving - worth), can_rise * (worth - cost))
    is_held = (gain > _SAME_PRICE * typical) | (units.table == "storage")
    own = np.where(can_fall, np.where(can_rise, np.clip(worth, saving, cost), saving), cost)
    price = np.where(is_held, worth, own)
    weight = np.where(is_held, _HELD, _IN_MERIT) + costs.smooth(units.p_range)[1] * base / typical
    return Tariff(price / typical, weight)
