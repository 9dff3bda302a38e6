"""Plans near a given one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tepplat.model.decisions import Decision
from tepplat.solve.compile.investment_milp import InvestmentMilp


class Move(NamedTuple):
    """A change in one decision's amount in one stage."""

    stage: int
    parts: slice
    step: float
    is_alone: bool = False  # whether the other stages stay as they are


def moves(investment: InvestmentMilp, *, discrete: bool = True, share: float = 0.0) -> Iterator[Move]:
    """One circuit or block more or less; and a `share` of each continuous capacity's most."""
    for decision, own in _slices(investment):
        step = float(discrete) if decision.is_count or decision.block_mw else share * decision.max_amount
        if step and decision.max_amount:
            for stage in range(len(investment.part_columns)):
                yield from (Move(stage, own, way * step, decision.may_fall) for way in (-1, 1))


def moved(investment: InvestmentMilp, parts: np.ndarray, move: Move) -> np.ndarray | None:
    """The plan after a move, with other stages following as far as nothing is unbuilt; None at a limit."""
    stage, largest = move.stage, investment.largest_parts[:, move.parts]
    amounts = parts[:, move.parts].sum(axis=1)
    wanted = min(max(amounts[stage] + move.step, 0), largest[stage].sum())
    if wanted == amounts[stage]:
        return None
    if not move.is_alone:
        amounts[stage:] = np.maximum(amounts[stage:], wanted)
        amounts[:stage] = np.minimum(amounts[:stage], wanted)
    amounts[stage] = wanted
    trial = parts.copy()
    trial[:, move.parts] = _spread(amounts, largest)
    return trial


def rounded(investment: InvestmentMilp, parts: np.ndarray) -> np.ndarray:
    """Whole circuits for a relaxed plan, leaning upwards as far as budgets allow.

    A relaxed circuit does more than a real one.
    """
    whole = parts.copy()
    for lean in (0.8, 0.5, 0.25, 1e-6):
        for decision, own in _slices(investment):
            if decision.is_count or decision.block_mw:
                amounts = np.floor(parts[:, own].sum(axis=1) + lean)
                amounts = amounts if decision.may_fall else np.maximum.accumulate(amounts)
                whole[:, own] = _spread(amounts, investment.largest_parts[:, own])
        if not investment.broken_rows(whole):
            break
    return whole


def _spread(amounts: np.ndarray, largest: np.ndarray) -> np.ndarray:
    return np.clip(amounts[:, None] - np.arange(largest.shape[1]), 0, largest)


def _slices(investment: InvestmentMilp) -> Iterator[tuple[Decision, slice]]:
    first = 0
    for decision in investment.decisions.values():
        yield decision, slice(first, first + decision.part_count)
        first += decision.part_count
