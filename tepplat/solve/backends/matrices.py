"""A MILP as plain matrices, a way to assemble one from blocks, and a solver's answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

# HiGHS drops a whole model at a coefficient of 1e15, and reports it optimal.
LARGEST_COEFFICIENT = 1e14


@dataclass(frozen=True)
class Model:
    """Minimise `cost @ x + offset`. The bounds hold the columns, then the rows."""

    cost: np.ndarray
    matrix: csr_array
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray | None = None
    offset: float = 0.0


class MilpBuilder:
    """Grows from a first model, whose columns keep their numbers."""

    def __init__(self, first: Model) -> None:
        self._columns: list[np.ndarray] = []
        self._row_bounds: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._costs: list[tuple[np.ndarray, np.ndarray]] = []
        self._column_count = self._row_count = 0
        self.offset = first.offset
        count = len(first.cost)
        columns = self.add_columns(first.lower[:count], first.upper[:count], first.is_integer)
        self.add_cost(columns, first.cost)
        self.add_rows([(first.matrix, columns)], first.lower[count:], first.upper[count:])

    def add_columns(
        self, lower: np.ndarray, upper: ArrayLike, is_integer: ArrayLike | None = None
    ) -> np.ndarray:
        self._columns.append(
            np.array(np.broadcast_arrays(lower, upper, 0 if is_integer is None else is_integer))
        )
        self._column_count += len(lower)
        return np.arange(self._column_count - len(lower), self._column_count)

    def add_cost(self, columns: np.ndarray, cost: np.ndarray) -> None:
        self._costs.append((columns, cost))

    def add_rows(self, blocks: Sequence[tuple[Any, np.ndarray]], lower: ArrayLike, upper: ArrayLike) -> None:
        """Rows of side-by-side matrices, each with the columns that it multiplies. A vector is one row."""
        for matrix, columns in blocks:
            block = coo_array(np.atleast_2d(matrix) if isinstance(matrix, np.ndarray) else matrix)
            # A copy: scipy shares the values with the matrix, and may later sort them in place.
            self._entries.append((block.row + self._row_count, columns[block.col], block.data.copy()))
        self._row_bounds.append(np.array([np.broadcast_to(side, block.shape[0]) for side in (lower, upper)]))
        self._row_count += block.shape[0]

    def model(self) -> Model:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csr_array(
            (values.astype(float), (rows, columns)), shape=(self._row_count, self._column_count)
        )
        matrix.eliminate_zeros()
        charged, costs = map(np.concatenate, zip(*self._costs, strict=True))
        column_table = np.hstack(self._columns).astype(float)
        lower, upper = np.hstack([column_table[:2], *self._row_bounds])
        cost = np.bincount(charged, costs, self._column_count)
        return Model(cost, matrix, lower, upper, column_table[2] > 0, self.offset)


@dataclass(frozen=True)
class MilpAnswer:
    """`bound` is infinite when the MILP has no solution."""

    columns: np.ndarray | None
    objective: float
    bound: float
    nodes: int = 0
