"""The master LP of the decomposition: the investment block, a cost for each group, and a pool of cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from tepplat.solve.backends import highs
from tepplat.solve.backends.matrices import MilpBuilder
from tepplat.solve.search.cuts import NO_GROUP, Cut, Separator

_VIOLATED = 1e-6
_ADDED_AT_ONCE = 30
_SOLVES_BETWEEN_PURGES = 8
_LARGEST_POOL = 6_000


@dataclass(frozen=True)
class Point:
    bound: float
    columns: np.ndarray
    reduced_costs: np.ndarray
    group_costs: np.ndarray
    binding_cuts: np.ndarray  # by serial number


class Master:
    """Only the cuts that bound lately are rows of the LP; the pool returns others when they are violated."""

    def __init__(self, separator: Separator) -> None:
        investment, partition = separator.evaluator.program.investment, separator.partition
        builder = MilpBuilder(investment.model)
        self._groups = builder.add_columns(separator.floors, np.inf)
        builder.add_cost(self._groups, partition.group_probability)
        if (totals := investment.scenario_columns) is not None:
            entries = np.ones(len(self._groups)), (partition.group_scenario, np.arange(len(self._groups)))
            builder.add_rows([(csr_array(entries), self._groups), (-eye_array(len(totals)), totals)], 0, 0)
        model = builder.model()
        self._solver = highs.load_lp(replace(model, is_integer=None))
        self._fixed_rows = model.matrix.shape[0]
        self._part_columns = investment.part_columns
        self._count = investment.column_count
        self._floors = separator.floors
        self._solves = 0

        self.cuts: list[Cut] = []
        self._slopes = np.empty((0, self._part_columns.size))
        self._constants, self._sizes = np.empty(0), np.empty(0)
        self._cut_groups, self._last_used = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self._serials, self._made = np.empty(0, dtype=int), 0
        self._rows = np.empty(0, dtype=int)  # the cut in each row after the fixed ones

    def restrict(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        highs.check(self._solver.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))

    def add(self, cuts: Sequence[Cut], as_rows: bool = True) -> None:
        slopes = np.zeros((len(cuts), *self._part_columns.shape))
        for row, cut in enumerate(cuts):
            slopes[row, cut.stage] = cut.slope
        first = len(self.cuts)
        self.cuts += cuts
        if len(self.cuts) > len(self._slopes):
            self._slopes = np.resize(self._slopes, (2 * len(self.cuts), self._part_columns.size))
        self._slopes[first : len(self.cuts)] = slopes.reshape(len(cuts), self._part_columns.size)
        self._constants = np.append(self._constants, [cut.constant for cut in cuts])
        # Rows are divided by this: cuts made while load is shed are a million times steeper than others.
        steepest = np.abs(self._slopes[first : len(self.cuts)]).max(axis=1, initial=0)
        self._sizes = np.append(self._sizes, np.sqrt(np.maximum(steepest / 1e3, 1.0)))
        self._cut_groups = np.append(self._cut_groups, np.array([cut.group for cut in cuts], dtype=int))
        self._last_used = np.append(self._last_used, np.full(len(cuts), self._solves))
        self._serials = np.append(self._serials, self._made + np.arange(len(cuts)))
        self._made += len(cuts)
        if as_rows:
            self._add_rows(np.arange(first, len(self.cuts)))

    def solve(self, cutoff: float = np.inf) -> Point | None:
        """The optimum under all cuts, or any bound that reaches the cutoff; None when there is none."""
        while True:
            if not highs.solve_lp(self._solver) and not self._is_feasible_afresh():
                return None
            self._solves += 1
            solution = self._solver.getSolution()
            columns = np.array(solution.col_value)
            binding = self._rows[np.array(solution.row_dual[self._fixed_rows :]) != 0]
            self._last_used[binding] = self._solves
            bound = self._solver.getObjectiveValue()
            violated = self._violated(columns) if bound < cutoff else ()
            if not len(violated):
                reduced_costs = np.array(solution.col_dual[: self._count])
                costs = columns[self._groups]
                return Point(bound, columns[: self._count], reduced_costs, costs, self._serials[binding])
            self._add_rows(np.asarray(violated))

    def recall(self, serials: np.ndarray) -> None:
        """Make rows of these cuts again, all at once: finding them by violation takes several solves."""
        if len(missing := np.setdiff1d(self._in_pool(serials), self._rows)):
            self._add_rows(missing)

    def feasibility_cuts(self, serials: np.ndarray) -> list[Cut]:
        cuts = (self.cuts[cut] for cut in self._in_pool(serials))
        return [cut for cut in cuts if cut.group == NO_GROUP and not cut.is_rounded]

    def _in_pool(self, serials: np.ndarray) -> np.ndarray:
        positions = np.minimum(self._serials.searchsorted(serials), len(self._serials) - 1)
        return positions[self._serials[positions] == serials]

    def estimate(self, parts: np.ndarray) -> tuple[float, np.ndarray]:
        """By the cuts so far: the least that a plan violates, and that each group costs under it."""
        values = self._constants + self._slopes[: len(self.cuts)] @ parts.ravel()
        costs = np.append(self._floors, 0.0)
        np.maximum.at(costs, self._cut_groups, values)
        return float(costs[NO_GROUP]), costs[:-1]

    def purge(self) -> None:
        """Drop the rows that have not bound lately, and the pool's longest unused cuts."""
        is_stale = self._last_used[self._rows] < self._solves - _SOLVES_BETWEEN_PURGES
        if is_stale.sum() > max(20, len(self._rows) / 3):
            rows = (self._fixed_rows + np.flatnonzero(is_stale)).astype(np.int32)
            # Deleting a row that is tight, though its dual is zero, would spoil the basis.
            status = self._solver.getBasis().row_status
            rows = rows[[status[row] == highs.BASIC for row in rows]]
            highs.check(self._solver.deleteRows(len(rows), rows))
            self._rows = np.delete(self._rows, rows - self._fixed_rows)
        if len(self.cuts) > _LARGEST_POOL + len(self._rows):
            kept = np.union1d(
                np.argsort(-self._last_used, kind="stable")[: _LARGEST_POOL * 2 // 3], self._rows
            )
            self._rows, self._serials = np.searchsorted(kept, self._rows), self._serials[kept]
            self.cuts = [self.cuts[cut] for cut in kept]
            self._slopes, self._constants, self._sizes = (
                self._slopes[kept],
                self._constants[kept],
                self._sizes[kept],
            )
            self._cut_groups, self._last_used = self._cut_groups[kept], self._last_used[kept]

    def _is_feasible_afresh(self) -> bool:
        """A warm start among steep cuts can misjudge; an infeasibility that comes with a ray is trusted."""
        if self._solver.getDualRayExist()[1]:
            return False
        self._solver.clearSolver()
        return highs.solve_lp(self._solver)

    def _violated(self, columns: np.ndarray) -> np.ndarray:
        costs = np.append(columns[self._groups], 0.0)  # NO_GROUP picks the last
        excess = self._constants + self._slopes[: len(self.cuts)] @ columns[self._part_columns.ravel()]
        excess -= costs[self._cut_groups]
        excess[self._rows] = 0
        violated = np.flatnonzero(excess > _VIOLATED * self._sizes)
        violated = violated[np.argsort(-excess[violated], kind="stable")]
        # The deepest cut of each group is enough for a round.
        groups = self._cut_groups[violated]
        is_first = np.zeros(len(violated), dtype=bool)
        is_first[np.unique(groups, return_index=True)[1]] = True
        return np.concatenate(
            [violated[is_first & (groups != NO_GROUP)], violated[groups == NO_GROUP][:_ADDED_AT_ONCE]]
        )

    def _add_rows(self, cuts: np.ndarray) -> None:
        groups = self._cut_groups[cuts]
        values = np.column_stack([-self._slopes[cuts], groups != NO_GROUP]) / self._sizes[cuts, None]
        columns = np.column_stack([np.tile(self._part_columns.ravel(), (len(cuts), 1)), self._groups[groups]])
        used = values != 0
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))[:-1]])
        lower = self._constants[cuts] / self._sizes[cuts]
        highs.check(
            self._solver.addRows(
                len(cuts),
                lower,
                np.full(len(cuts), np.inf),
                int(used.sum()),
                starts.astype(np.int32),
                columns[used].astype(np.int32),
                values[used],
            )
        )
        self._rows = np.append(self._rows, cuts)
        self._last_used[cuts] = self._solves
