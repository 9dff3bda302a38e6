"""What differs between the states that share one block: their data, and the plan they are given."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

Axis = Literal["state", "outage"]


class Parameters:
    """Stands Pyomo variables in for numbers, so that the block is compiled once for all states."""

    def __init__(
        self, block: pyo.Block, state_count: int, outage_count: int, largest_parts: Sequence[float]
    ) -> None:
        block.datum = pyo.VarList()
        block.part = pyo.Var(range(len(largest_parts)), bounds=lambda _, part: (0, largest_parts[part]))
        self._datum = block.datum
        self._lengths = {"state": state_count, "outage": outage_count}
        self._known: dict[tuple[Axis, bytes], Any] = {}
        self.parts: Sequence[Any] = list(block.part.values())
        self.data: list[tuple[Any, Axis, np.ndarray]] = []

    def datum(self, axis: Axis, values: ArrayLike) -> Any:
        """A symbol for one value a state or an outage; a plain number where all are the same."""
        column = np.asarray(values, dtype=float)
        if column.shape != (self._lengths[axis],) or not np.isfinite(column).all():
            raise ValueError(f"data must be {self._lengths[axis]} finite numbers, one for each {axis}")
        if (column == column[0]).all():
            return float(column[0])
        key = axis, column.tobytes()
        if key not in self._known:
            self._known[key] = self._datum.add()
            self._known[key].bounds = column.min(), column.max()  # for a big-M
            self.data.append((self._known[key], axis, column))
        return self._known[key]
