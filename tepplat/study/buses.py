"""How tables, options and results refer to buses: by index or by name, and in groups by zone."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import pandas as pd

from tepplat.errors import InputError, did_you_mean
from tepplat.files.cells import CellError, to_text
from tepplat.files.sheets import tidy


class Buses:
    """Looks up the rows of a pandapower bus table."""

    def __init__(self, table: pd.DataFrame, by_name: bool = False) -> None:
        self._by_name = by_name
        self._indices = set(table.index.tolist())
        self._named = _groups(table, "name")
        self._zones = _groups(table, "zone")
        self._labels = {found[0]: name for name, found in self._named.items() if len(found) == 1}
        if by_name and (unnamed := sorted(self._indices - self._labels.keys())):
            raise InputError(
                f'bus_ids is "name", but the name of bus {unnamed[0]} is missing or shared with another bus',
                remedy='Give every bus its own name, or use bus_ids = "index".',
            )

    def label(self, index: int) -> int | str:
        return self._labels[index] if self._by_name else int(index)

    def find(self, ref: Any) -> int:
        """The index of one bus. Raises `CellError`, to which a table's reader adds the place."""
        text = tidy(to_text(ref)) or ""
        whole = _whole_number(text)
        if self._by_name:
            if found := self._named.get(text) or (whole and self._named.get(whole)):
                return found[0]
            remedy = did_you_mean(text, self._named)
        elif whole and int(whole) in self._indices:
            return int(whole)
        elif text in self._named:
            remedy = 'That is a bus\'s name: give its index, or set bus_ids = "name".'
        else:
            remedy = f"The network's bus indices lie from {min(self._indices)} to {max(self._indices)}."
        raise CellError(f"unknown bus '{text}'", remedy)

    def index(self, ref: Any, where: str) -> int:
        with _placed(where):
            return self.find(ref)

    def indices(self, refs: Any, where: str) -> list[int]:
        """The buses of a list, of a zone, or one bus, without repeats."""
        with _placed(where):
            if isinstance(refs, Iterable) and not isinstance(refs, str):
                return list(dict.fromkeys(map(self.find, refs)))
            if isinstance(refs, str) and tidy(refs) in self._zones:
                return list(self._zones[tidy(refs)])
            try:
                return [self.find(refs)]
            except CellError:
                if not isinstance(refs, str):
                    raise
                remedy = (
                    did_you_mean(refs, self._zones)
                    if self._zones
                    else "The network has no zones: list buses."
                )
                raise CellError(f"unknown zone or bus '{refs}'", remedy) from None


def _whole_number(text: str) -> str | None:
    """The digits of a whole number as a sheet may spell it: 7, 7.0 or 7E+00, but not a grouped 7.000."""
    if plain := re.fullmatch(r"(-?\d{1,18})(?:[.,]0{1,2}|[.,]0{4,})?", text):
        return plain[1]
    if re.fullmatch(r"-?\d{1,18}(?:[.,]\d{0,18})?[eE][+-]?0*[01]?\d", text):
        number = Decimal(text.replace(",", "."))
        return str(int(number)) if number == int(number) else None
    return None


def _groups(table: pd.DataFrame, column: str) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    if column in table:
        for index, value in table[column].dropna().items():
            if text := tidy(to_text(value)):
                groups.setdefault(text, []).append(int(index))
    return groups


@contextmanager
def _placed(where: str) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise InputError(error.args[0], file=where, remedy=error.args[1]) from None
