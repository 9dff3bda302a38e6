"""The cells of an .xlsx workbook, read within the limits."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tepplat.errors import InputError
from tepplat.files import limits


def bounded_rows(rows: Iterable[Iterable[Any]], file: object) -> Iterator[list[Any]]:
    """Pass rows on, refusing as soon as there are too many of them or of their cells."""
    cells = 0
    for number, row in enumerate(map(list, rows)):
        cells += len(row)
        if number > limits.MAX_ROWS or len(row) > limits.MAX_COLUMNS or cells > limits.MAX_CELLS:
            limits.check_limit(number, limits.MAX_ROWS, "rows", file)
            limits.check_limit(len(row), limits.MAX_COLUMNS, "columns", file)
            limits.check_limit(cells, limits.MAX_CELLS, "cells", file)
        yield row


def read_workbook(path: Path, max_bytes: int) -> dict[str, list[list[Any]]]:
    """Each sheet's rows. A formula gives its saved value, or its own text if none was saved."""
    limits.check_file(path, max_bytes)
    with _workbook_faults(path):
        with zipfile.ZipFile(path) as archive:
            unzipped = sum(member.file_size for member in archive.infolist())
        limits.check_limit(unzipped, limits.MAX_UNZIPPED_BYTES, "bytes once unzipped", path)
        sheets, has_formulas = _read_sheets(path, None)
        return _read_sheets(path, sheets)[0] if has_formulas else sheets


def _read_sheets(
    path: Path, formulas: dict[str, list[list[Any]]] | None
) -> tuple[dict[str, list[list[Any]]], bool]:
    """Read the cells as typed or, given those, as last calculated."""
    from openpyxl import load_workbook

    sheets: dict[str, list[list[Any]]] = {}
    has_formulas = False
    cells = 0
    with (
        path.open("rb") as file,
        closing(load_workbook(file, read_only=True, data_only=bool(formulas), keep_links=False)) as book,
    ):
        for sheet in book.worksheets:
            # Some programs record a wrong size, which would hide rows.
            sheet.reset_dimensions()
            rows = sheets[sheet.title] = []
            for number, row in enumerate(bounded_rows(sheet.iter_rows(), path)):
                has_formulas = has_formulas or any(cell.data_type == "f" for cell in row)
                typed = formulas[sheet.title][number] if formulas else [None] * len(row)
                rows.append([_value(cell, formula) for cell, formula in zip(row, typed, strict=True)])
                cells += len(row)
                limits.check_limit(cells, limits.MAX_CELLS, "cells", path)
    return sheets, has_formulas


def _value(cell: Any, formula: Any) -> Any:
    # A formula that gave empty text has the type "str"; one that was never calculated has none.
    return formula if cell.value is None and cell.data_type != "str" else cell.value


@contextmanager
def _workbook_faults(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which aren't read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(
            f"this is not a readable .xlsx workbook ({error})",
            file=path,
            remedy="Save it again as .xlsx, without a password.",
        ) from error
