"""The one place that turns a user's table into a clean DataFrame with declared columns."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Collection, Sequence
from datetime import date
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from tepplat.errors import InputError, did_you_mean
from tepplat.files.cells import CellError, currencies, decimal_marks, to_flag, to_number, to_text
from tepplat.files.columns import NOTE, Column
from tepplat.files.sheets import Sheet, header_key, read_sheet

#: Gives the index of the bus that a cell refers to, or raises `CellError`.
BusLookup = Callable[[Any], int]

_BOUNDS = (
    ("ge", operator.ge, "at least"),
    ("gt", operator.gt, "above"),
    ("le", operator.le, "at most"),
    ("lt", operator.lt, "below"),
)
_LIKENESS = 0.8
_TOTALS = ("total", "totals", "grandtotal", "sum")
_UNIT_SUFFIX = re.compile(r"_(mva|mvar|mw|mwh|pu|km|degree|percent)$")


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[Column],
    what: str,
    warnings: list[str],
    find_bus: BusLookup | None = None,
) -> pd.DataFrame:
    """Read a table with every declared column and no other. Its index is each row's number in the file."""
    names = [column.name for column in columns]
    sheet = read_sheet(source, names, what, warnings)
    cells, unknown = match_headers(sheet, names)
    for header in unknown:
        refuse_near_miss(sheet, header, [name for name in names if name != NOTE.name], given=cells)
    table = typed_table(sheet, cells, columns, find_bus)
    if ignored := [repr(header) for header in unknown if header]:
        warnings.append(f"{sheet.file}: unknown columns were ignored: {', '.join(ignored)}.")
    return table


def match_headers(
    sheet: Sheet, names: Collection[str]
) -> tuple[dict[str, Sequence[Any]], dict[str, Sequence[Any]]]:
    """The cells of the known columns by their proper names, and of the others by their headers."""
    proper = {header_key(name): name for name in names}
    known: dict[str, Sequence[Any]] = {}
    unknown: dict[str, Sequence[Any]] = {}
    for position, (header, cells) in enumerate(zip(sheet.headers, sheet.columns, strict=True)):
        if not header or header.startswith("Unnamed: "):
            filled = [row for row, cell in zip(sheet.row_numbers, cells, strict=True) if cell is not None]
            # Programs write their row labels in a first column that has no header.
            if filled and position == 0:
                unknown[""] = cells
            elif filled:
                remedy = (
                    "Give its column a header. In a CSV file, put quotes round a cell that holds a comma."
                )
                raise InputError(
                    f"cell {position + 1} is under no header", file=sheet.file, row=filled[0], remedy=remedy
                )
            continue
        name = header if header in names else proper.get(header_key(header))
        if name in known or header in unknown:
            raise InputError("this column appears twice", file=sheet.file, column=header, remedy="Keep one.")
        if name:
            known[name] = cells
        else:
            unknown[header] = cells
    return known, unknown


def refuse_near_miss(sheet: Sheet, header: str, names: Collection[str], given: Collection[str]) -> None:
    """Refuse an unknown header that is nearly a known one. Beside that one, only a misspelling counts."""
    keys = {header_key(name): name for name in names}
    misspelt = [keys[match] for match in get_close_matches(header_key(header), keys, cutoff=_LIKENESS)]
    if near := misspelt or [name for name in names if name not in given and is_near(header, name)]:
        remedy = f"Did you mean '{near[0]}'? If not, give it a name unlike that one."
        raise InputError("unknown column", file=sheet.file, column=header, remedy=remedy)


def is_near(header: str, name: str) -> bool:
    """Whether a header could be this name misspelt, cut short, or with another unit."""
    key, name_key = header_key(header), header_key(name)
    words = re.findall(r"[^\W_]+", header.casefold())
    stem = _UNIT_SUFFIX.sub("", name.casefold()).split("_")
    misspelt = sorted(key) == sorted(name_key) or bool(get_close_matches(key, [name_key], cutoff=_LIKENESS))
    shortened = (len(words) == 1 and words[0] in stem) or (len(key) > 2 and name_key.startswith(key))
    return misspelt or shortened or words[: len(stem)] == stem


def typed_table(
    sheet: Sheet,
    cells: dict[str, Sequence[Any]],
    columns: Sequence[Column],
    find_bus: BusLookup | None = None,
) -> pd.DataFrame:
    """Convert and check the cells of each column."""
    for column in columns:
        if column.required and column.name not in cells and (sheet.row_numbers or sheet.headers):
            found = ", ".join(filter(None, sheet.headers))[:200]
            raise InputError(
                f"there is no column '{column.name}'", file=sheet.file, remedy=f"Add it. Found: {found}."
            )
    if sheet.row_numbers and any(header_key(column[-1]) in _TOTALS for column in sheet.columns):
        remedy = "Remove it, or rename it if it is data."
        raise InputError("this is a row of totals", file=sheet.file, row=sheet.row_numbers[-1], remedy=remedy)
    numeric = [cells.get(column.name, ()) for column in columns if column.type in ("number", "integer")]
    decimal = _decimal_mark(sheet, numeric)
    index = pd.Index(sheet.row_numbers, dtype="int64")
    data = {}
    for column in columns:
        given = cells.get(column.name, [None] * len(index))
        values = _column_values(sheet, column, given, _converter(column, decimal, find_bus))
        data[column.name] = pd.Series(values, index=index, dtype=_dtype(column, None not in values))
    table = pd.DataFrame(data, index=index)
    table.attrs["file"] = sheet.file
    return table


def _decimal_mark(sheet: Sheet, numeric: list[Sequence[Any]]) -> str | None:
    if len(signs := currencies(chain(*numeric))) > 1:
        raise InputError(
            f"it mixes {' and '.join(sorted(signs))}", file=sheet.file, remedy="Use one currency."
        )
    marks = decimal_marks(chain(*numeric))
    if not marks and sheet.point_is_decimal:
        has_commas = any(isinstance(cell, str) and "," in cell for cell in chain(*numeric))
        return None if has_commas else "."
    return marks.pop() if len(marks) == 1 else None


def _column_values(
    sheet: Sheet, column: Column, cells: Sequence[Any], convert: Callable[[Any], Any]
) -> list[Any]:
    values = []
    first_rows: dict[Any, int] = {}
    for row, cell in zip(sheet.row_numbers, cells, strict=True):
        try:
            if cell is None and column.required:
                raise CellError("the cell is empty or NaN", "Fill it in, or remove the row.")
            value = column.default if cell is None else convert(cell)
            if column.unique and cell is not None and first_rows.setdefault(value, row) != row:
                raise CellError(
                    f"'{value}' is a duplicate of row {first_rows[value]}", "Give each row its own."
                )
        except CellError as error:
            cause, remedy = error.args
            raise InputError(cause, file=sheet.file, row=row, column=column.name, remedy=remedy) from None
        values.append(value)
    return values


def _converter(column: Column, decimal: str | None, find_bus: BusLookup | None) -> Callable[[Any], Any]:
    if column.type == "flag":
        return to_flag
    if column.type == "bus" and find_bus:
        return find_bus
    if column.type in ("text", "bus"):
        return lambda cell: _text(cell, column)
    bounds = [
        (bound, holds, words) for key, holds, words in _BOUNDS if (bound := getattr(column, key)) is not None
    ]
    whole = column.type == "integer"
    fraction = not whole and not column.unit and "percent" not in column.name

    def number(cell: Any) -> float:
        value = to_number(cell, decimal, fraction=fraction, allow_inf=column.allow_inf)
        if whole and not value.is_integer():
            raise CellError(f"{value:g} is not a whole number", "Give a whole number.")
        for bound, holds, words in bounds:
            if not holds(value, bound):
                problem = "negative" if value < 0 <= bound else "out of range"
                raise CellError(f"{value:g} is {problem}", f"It must be {words} {bound:,g}.")
        return value

    return number


def _text(cell: Any, column: Column) -> str:
    text = to_text(cell)
    if column.unique and isinstance(cell, date):
        remedy = "Spreadsheets turn names like 2-6 into dates: format the column as text and type it again."
        raise CellError(f"this is a date, {text}", remedy)
    if not column.choices:
        return text
    for choice in column.choices:
        if choice.casefold() == text.casefold():
            return choice
    raise CellError(f"unknown {column.name} '{text}'", did_you_mean(text.lower(), column.choices))


def _dtype(column: Column, complete: bool) -> str:
    if complete:
        return {"number": "float64", "integer": "int64", "bus": "int64", "flag": "bool"}.get(
            column.type, "object"
        )
    return "float64" if column.type in ("number", "integer") else "object"
