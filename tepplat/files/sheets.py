"""Find the header and the rows of a table in a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from tepplat.errors import InputError
from tepplat.files import limits
from tepplat.files.text_files import read_text
from tepplat.files.workbooks import bounded_rows, read_workbook

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")) | {0xA0: " ", 0x202F: " "}


@dataclass(frozen=True)
class Sheet:
    """A table's cells, trimmed but not yet typed. An empty cell is None."""

    file: str
    headers: list[str]
    row_numbers: list[int]
    columns: list[Sequence[Any]]
    #: Whether the source is of a kind in which 1.234 can only be a fraction.
    point_is_decimal: bool = False


def header_key(header: object) -> str:
    """What is left of a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(header).casefold())


def tidy(cell: Any) -> Any:
    """A cell without surrounding space or invisible characters; None if nothing is left."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip() or None


def read_sheet(source: Path | pd.DataFrame, known: Collection[str], what: str, warnings: list[str]) -> Sheet:
    """Read a table. The `known` column names tell its header from any titles above it."""
    if isinstance(source, pd.DataFrame):
        return _frame_sheet(source, f"the {what} table")
    keys = {header_key(name) for name in known}
    limits.check_file(source, limits.MAX_TABLE_BYTES)
    if source.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers", ".parquet", ".json"):
        raise InputError(
            f"{source.suffix} tables can't be read", file=source, remedy="Save it as .xlsx or .csv."
        )
    with source.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    if is_zip or source.suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook_sheet(source, keys, what, warnings)
    return _csv_sheet(source, keys, warnings)


def _frame_sheet(frame: pd.DataFrame, file: str) -> Sheet:
    limits.check_limit(len(frame), limits.MAX_ROWS, "rows", file)
    limits.check_limit(frame.size, limits.MAX_CELLS, "cells", file)
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    row_numbers = frame.index.tolist() if numbered else list(range(len(frame)))
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    filled = frame.notna().any(axis=1).to_numpy()
    frame = frame[filled]
    columns: list[Sequence[Any]] = [
        [None if missing else tidy(cell) for cell, missing in zip(cells.tolist(), cells.isna(), strict=True)]
        for _, cells in frame.items()
    ]
    row_numbers = [number for number, kept in zip(row_numbers, filled, strict=True) if kept]
    return Sheet(file, [tidy(str(name)) or "" for name in frame.columns], row_numbers, columns, True)


def _workbook_sheet(path: Path, keys: set[str], what: str, warnings: list[str]) -> Sheet:
    sheets = read_workbook(path, limits.MAX_TABLE_BYTES)
    known = {title: _find_header(rows, keys)[1][0] for title, rows in sheets.items() if any(map(any, rows))}
    # A sheet of notes may mention a column or two; a second version of the table has about as many.
    titles = [title for title in known if header_key(title) == header_key(what)] or [
        title for title, count in known.items() if count > max(known.values()) / 2 or not any(known.values())
    ]
    if len(titles) > 1:
        cause = f"the sheets {', '.join(map(repr, titles))} could each be the {what} table"
        raise InputError(cause, file=path, remedy=f"Name the right one '{what}'.")
    file = f"{path}, sheet '{titles[0]}'" if titles and len(sheets) > 1 else str(path)
    return cut_table(sheets[titles[0]] if titles else [], keys, file, warnings)


def _csv_sheet(path: Path, keys: set[str], warnings: list[str]) -> Sheet:
    text = read_text(path, limits.MAX_TABLE_BYTES, warnings)
    limits.check_limit(text.count("\n") - 1, limits.MAX_ROWS, "rows", path)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _header_score(text[:1_000_000], mark, keys))
    limits.check_limit(text.count(delimiter), limits.MAX_CELLS, "cells", path)
    rows = list(bounded_rows(_csv_rows(text, delimiter, path), path))
    sheet = cut_table(rows, keys, str(path), warnings, point_is_decimal=delimiter == ",")
    width = max(position for position, header in enumerate(sheet.headers, 1) if header)
    if short := [number for number in sheet.row_numbers if len(rows[number - 1]) < width]:
        warnings.append(
            f"{path}, row {short[0]}: it has fewer cells than the header; the last were taken as empty."
        )
    return sheet


def _header_score(text: str, delimiter: str, keys: set[str]) -> tuple[int, int]:
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _find_header(list(islice(rows, _HEADER_SEARCH_ROWS)), keys)[1]
    except csv.Error:
        return 0, 0


def _csv_rows(text: str, delimiter: str, path: Path) -> Iterator[list[str]]:
    # The added line must come back as a row of its own, or a quote was left open and swallowed it.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for row in reader:
            if row == ["\0"]:
                return
            if row and row[-1].endswith("\0"):
                break
            number += 1
            yield row
    except csv.Error:
        pass
    raise InputError(
        "a quotation mark is never closed", file=path, row=number + 1, remedy="Close or remove it."
    )


def _find_header(rows: Sequence[Sequence[Any]], keys: set[str]) -> tuple[int, tuple[int, int]]:
    """The position of the first row with the most known names, then the most words, and those counts."""
    scores = []
    for row in rows[:_HEADER_SEARCH_ROWS]:
        words = [cell for cell in row if isinstance(cell, str) and re.search(r"[^\W\d]", cell)]
        scores.append((len(keys.intersection(map(header_key, words))), len(words)))
    best = max(scores, default=(0, 0))
    return scores.index(best) if scores else 0, best


def cut_table(
    rows: list[list[Any]], keys: set[str], file: str, warnings: list[str], point_is_decimal: bool = False
) -> Sheet:
    """The table under the row that has most of these header keys, without its empty rows."""
    start, (_, words) = _find_header(rows, keys)
    if not words:
        cause = "there is no header row" if any(map(any, rows)) else "the table is empty"
        raise InputError(cause, file=file, remedy="Begin it with a row of column names.")
    for number, row in enumerate(rows[:start], 1):
        if sum(bool(re.fullmatch(r"[-\d.,]+", str(cell))) for cell in row) > 1:
            warnings.append(f"{file}: row {number} holds numbers but lies above the header, and was skipped.")
    headers = ["" if cell is None else str(cell) for cell in map(tidy, rows[start])]
    body = {}
    for number, row in enumerate(rows[start + 1 :], start + 2):
        cells = [tidy(cell) for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        is_comment = len(cells) == 1 and str(cells[0]).startswith("# ")
        if cells and not is_comment:
            body[number] = cells
    width = max([len(headers), *map(len, body.values())])
    limits.check_limit(width * len(body), limits.MAX_CELLS, "cells", file)
    padded = (cells + [None] * (width - len(cells)) for cells in body.values())
    columns: list[Sequence[Any]] = list(zip(*padded, strict=True)) if body else [()] * width
    return Sheet(file, headers + [""] * (width - len(headers)), list(body), columns, point_is_decimal)
