"""Chooses the column to branch on, from what branching on each has gained before."""

import numpy as np

from tepplat.solve.search.master import Master, Point
from tepplat.solve.search.node_solver import INTEGRAL

_RELIABLE_AFTER = 2
_MOST_PROBES = 8


class PseudoCosts:
    """The mean rise of the bound per unit that a column is pushed down (row 0) or up (row 1)."""

    def __init__(self, columns: np.ndarray) -> None:
        self._columns = columns
        self._total, self._count = np.zeros((2, 2, len(columns)))

    def record(self, position: int, up: bool, distance: float, rise: float) -> None:
        self._total[int(up), position] += max(rise, 0.0) / distance
        self._count[int(up), position] += 1

    def choose(
        self, master: Master, point: Point, lower: np.ndarray, upper: np.ndarray, cutoff: float
    ) -> int:
        """The position of a fractional column. Those with little history are tried in the master first."""
        values = point.columns[self._columns]
        distance = np.array([values - np.floor(values), np.ceil(values) - values])
        fractional = np.flatnonzero(distance.min(axis=0) > INTEGRAL)
        ranked = fractional[np.argsort(-self._score(distance)[fractional], kind="stable")]
        untried = ranked[self._count[:, ranked].min(axis=0) < _RELIABLE_AFTER][:_MOST_PROBES]
        room = cutoff - point.bound if np.isfinite(cutoff) else max(abs(point.bound), 1.0)
        for position in untried.tolist():
            column, value = self._columns[[position]], values[[position]]
            for up, sides in enumerate(
                [(lower[[position]], np.floor(value)), (np.ceil(value), upper[[position]])]
            ):
                master.restrict(column, *sides)
                probe = master.solve(cutoff)
                rise = room if probe is None else min(probe.bound - point.bound, room)
                self.record(position, bool(up), distance[up, position], rise)
            master.restrict(column, lower[[position]], upper[[position]])
        return int(fractional[np.argmax(self._score(distance)[fractional])])

    def _score(self, distance: np.ndarray) -> np.ndarray:
        mean = (self._total.sum(axis=1, keepdims=True) + 1e-9) / (
            self._count.sum(axis=1, keepdims=True) + 1e-9
        )
        rise = distance * np.where(self._count > 0, self._total / np.maximum(self._count, 1), mean)
        return np.maximum(rise, 1e-6 * rise.max()).prod(axis=0)
