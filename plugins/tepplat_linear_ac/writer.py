"""Writes variables and constraints so that the compiled LP has few rows."""

from collections import defaultdict
from math import isfinite
from typing import Any

import pyomo.environ as pyo

#: An element's name and the kind of limit.
Limit = tuple[str, str]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


class Writer:
    """A bound that depends on the plan or the outage is put on a single variable, where it costs no row."""

    def __init__(self, block: pyo.Block) -> None:
        block.column, block.row = pyo.VarList(), pyo.ConstraintList()
        self._block = block
        self.limits: dict[Limit, list[Any]] = defaultdict(list)

    def variable(self, low: Any, high: Any, at_low: Limit | None = None, at_high: Limit | None = None) -> Any:
        """A new variable, each of whose bounds may be a named limit."""
        column = self._block.column.add()
        for sign, bound, limit in ((-1, low, at_low), (1, high, at_high)):
            if is_number(bound) and not isfinite(bound):
                continue
            if is_number(bound) and limit is None:
                (column.setub if sign == 1 else column.setlb)(bound)
            else:
                self._add(sign * (column - bound) <= 0, limit)
        return column

    def binary(self) -> Any:
        column = self._block.column.add()
        column.domain = pyo.Binary
        return column

    def within(self, low: Any, value: Any, high: Any, limit: Limit | None = None) -> None:
        """One row, whatever the bounds depend on."""
        if is_number(low) and is_number(high):
            self._add((low if isfinite(low) else None, value, high if isfinite(high) else None), limit)
        else:
            self.zero(value - self.variable(low, high, limit, limit))

    def at_most(self, value: Any, high: Any, limit: Limit | None = None) -> None:
        self._add((None, value - high, 0), limit)

    def zero(self, value: Any) -> None:
        self._add((0, value, 0), None)

    def switched(self, value: Any, low: float, high: float, is_on: Any, otherwise: Any) -> Any:
        """`value` times `is_on`. `value` is within the bounds if `is_on` or `otherwise` is 1, else 0."""
        product = self.variable(low * is_on, high * is_on)
        self.within(low * otherwise, value - product, high * otherwise)
        return product

    def _add(self, constraint: Any, limit: Limit | None) -> None:
        row = self._block.row.add(constraint)
        if limit is not None:
            self.limits[limit].append(row)
