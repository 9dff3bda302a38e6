"""Finds good plans early, by adding, dropping and swapping circuits on the mean states.

Cuts give every neighbour a bound for nothing, so only those that might gain are solved, and their cuts stay.
"""

from collections.abc import Iterator

import numpy as np

from tepplat.solve.cuts import NO_GROUP, Separator
from tepplat.solve.master import Master
from tepplat.solve.neighbours import moved, moves
from tepplat.solve.search import Search

_MOST_SWAPS = 3_000
_TRIES_A_MOVE = 3
_FEASIBLE = 1e-6


def descend(search: Search, separator: Separator, master: Master, parts: np.ndarray) -> np.ndarray:
    """A plan that no neighbour beats, in violation first and then in cost, or the best when tries run out."""
    investment, partition = search.program.investment, separator.partition
    steps = list(moves(investment))

    def cost(plan: np.ndarray, group_costs: np.ndarray) -> float:
        scenarios = np.bincount(partition.group_scenario, group_costs, len(search.program.probability))
        return investment.rough_cost(plan, scenarios) + float(partition.group_probability @ group_costs)

    def promise(plan: np.ndarray) -> tuple[float, float]:
        violation, group_costs = master.estimate(plan)
        return violation * (violation > _FEASIBLE), cost(plan, group_costs)

    def merit(plan: np.ndarray) -> tuple[float, float]:
        cuts = separator.at(plan)
        master.add(cuts, as_rows=False)
        violation = sum(cut.constant + cut.slope @ plan[cut.stage] for cut in cuts if cut.group == NO_GROUP)
        return violation * (violation > _FEASIBLE), promise(plan)[1]

    def swaps(plan: np.ndarray) -> Iterator[np.ndarray | None]:
        for drop in steps:
            if drop.step < 0 and (fewer := moved(investment, plan, drop)) is not None:
                adds = (
                    add
                    for add in steps
                    if add.step > 0 and add.stage == drop.stage and add.parts != drop.parts
                )
                yield from (moved(investment, fewer, add) for add in adds)

    if investment.broken_rows(parts):
        parts = parts * ~investment.part_is_integer
    best, tries_left, is_swapping = merit(parts), _TRIES_A_MOVE * len(steps), False
    while tries_left > 0:
        near = swaps(parts) if is_swapping else (moved(investment, parts, step) for step in steps)
        trials = [trial for trial, _ in zip(near, range(_MOST_SWAPS), strict=False) if trial is not None]
        if not np.isfinite(best[1]):
            break
        to_beat = best[0] * (1 - 1e-3), best[1] - search.tolerance(best[1]) / 20
        for _, number in sorted((promise(trial), number) for number, trial in enumerate(trials)):
            trial = trials[number]
            if search.is_finished or tries_left <= 0:
                return parts
            if promise(trial) < to_beat and not investment.broken_rows(trial):
                tries_left -= 1
                if (found := merit(trial)) < to_beat:
                    parts, best, is_swapping = trial, found, False
                    break
        else:
            if is_swapping:
                break
            is_swapping = True
    return parts
