"""Reading and extending pandapower's tables, whose optional columns may be missing or half filled."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.errors import InputError

if TYPE_CHECKING:
    pass

Row = dict[str, Any]

#: The element tables that tepplat models, and their columns that name a bus.
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
    **dict.fromkeys(
        ("switch", "ext_grid", "gen", "sgen", "storage", "load", "motor", "ward", "xward", "shunt"), ("bus",)
    ),
}
#: What holds a voltage: the table, its bus column and its set-point column.
VOLTAGE_HOLDERS = (
    ("ext_grid", "bus", "vm_pu"),
    ("gen", "bus", "vm_pu"),
    ("dcline", "from_bus", "vm_from_pu"),
    ("dcline", "to_bus", "vm_to_pu"),
)


_NOTE = re.compile(r"([^:]+): \w+:[^,]+(?:, \w+:[^,]+){0,2}(?: and [\d,]+ more)?\.")


class Notes:
    """Warnings about the grid, gathered into one line a kind."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, message: str, table: str, indices: Iterable[object]) -> None:
        """A warning about some rows of a table, if there are any."""
        self.add_named(message, (f"{table}:{index}" for index in indices))

    def add_named(self, message: str, names: Iterable[str]) -> None:
        if listed := list(names):
            self._names.setdefault(message, []).extend(listed)

    def say(self, message: str) -> None:
        """A warning about the whole grid."""
        self._names.setdefault(message, [])

    def lines(self) -> tuple[str, ...]:
        return tuple(
            f"{message}: {_first_few(list(dict.fromkeys(names)))}." if names else f"{message}."
            for message, names in self._names.items()
        )


def said_once(warnings: Iterable[str]) -> list[str]:
    """Without repeats, among them the same kind of note from planning and from a check."""
    first: dict[str, str] = {}
    for warning in warnings:
        note = _NOTE.fullmatch(warning)
        first.setdefault(note[1] if note else warning, warning)
    return list(first.values())


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def net_error(table: str, index: object, column: str | None, cause: str, remedy: str) -> InputError:
    return InputError(cause, file=f"the network's {table} table, index {index}", column=column, remedy=remedy)


def numbers(frame: pd.DataFrame, column: str, default: Any = np.nan) -> np.ndarray:
    """A column as floats, with `default` (a number or an array) wherever there is none."""
    if frame.empty or column not in frame:
        return np.full(len(frame), default, dtype=float)
    values = frame[column].to_numpy()
    if values.dtype.kind not in "biuf":
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values.astype(float))


def flags(frame: pd.DataFrame, column: str, default: bool = False) -> np.ndarray:
    return numbers(frame, column, float(default)) != 0
