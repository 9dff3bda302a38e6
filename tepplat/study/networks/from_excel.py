"""pandapower's Excel format, whose cells go through the same decoder as its JSON.

People edit these files. pandapower would read "no" or an empty cell as True, and pass over a renamed column
or sheet, so the element tables are read as any other table is.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.errors import InputError
from tepplat.files import limits
from tepplat.files.cells import CellError, decimal_marks, to_flag, to_number
from tepplat.files.sheets import Sheet, cut_table, header_key
from tepplat.files.tables import match_headers, refuse_near_miss
from tepplat.files.workbooks import read_workbook
from tepplat.study.networks.columns import OPTIONAL_COLUMNS
from tepplat.study.networks.from_json import check_json, network_faults

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_DECODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_OWN_SHEETS = ("parameters", "dtypes", "user_pf_options", "_std_types", "_profiles")


def read_net_excel(path: Path, warnings: list[str]) -> pandapowerNet:
    """Read a file written by `pandapower.to_excel`."""
    cells = read_workbook(path, limits.MAX_NETWORK_BYTES)
    if not {"bus", "parameters"} <= cells.keys():
        cause = "this workbook is not a pandapower network: it needs the sheets 'bus' and 'parameters'"
        raise InputError(cause, file=path, remedy="Save one with to_excel.")

    from pandapower import convert_format, create_empty_network
    from pandapower.io_utils import from_dict_of_dfs

    net = create_empty_network()
    with network_faults(path):
        others = [title for title in cells if title not in OPTIONAL_COLUMNS]
        sheets = pd.read_excel(path, sheet_name=others, index_col=0, engine="openpyxl")
        saved: dict[str, dict[str, str]] = {}
        for row in sheets.get("dtypes", pd.DataFrame()).itertuples():
            saved.setdefault(row.element, {})[row.column] = row.dtype
    _check_titles(path, cells, {*net, *saved}, saved, warnings)
    for table in cells.keys() & OPTIONAL_COLUMNS:
        types = OPTIONAL_COLUMNS[table] | net[table].dtypes.astype(str).to_dict() | saved.get(table, {})
        if any(map(any, cells[table])):
            sheet = cut_table(cells[table], set(map(header_key, types)), f"{path}, sheet '{table}'", warnings)
            sheets[table] = _element_table(sheet, types, saved.get(table, {}))
    with network_faults(path):
        for title, frame in sheets.items():
            for column in frame.columns.intersection(_DECODED_COLUMNS):
                for cell in frame[column].dropna():
                    check_json(str(cell), f"{path}, sheet '{title}', column '{column}'")
        net = from_dict_of_dfs(sheets, net)
        convert_format(net)
    return net


def _check_titles(
    path: Path, titles: Collection[str], known: Collection[str], saved: Collection[str], warnings: list[str]
) -> None:
    lacking = {header_key(table): table for table in OPTIONAL_COLUMNS if table not in titles}
    for title in titles:
        if title in known or title.endswith(_OWN_SHEETS) or title.startswith("res_"):
            continue
        if near := get_close_matches(header_key(title), lacking, 1, 0.8):
            remedy = f"Did you mean '{lacking[near[0]]}'? If not, give it a name unlike that one."
            raise InputError(f"unknown sheet '{title}'", file=path, remedy=remedy)
        warnings.append(f"{path}: the sheet '{title}' is no table of pandapower's, and is not used.")
    for table in lacking.values():
        if table in saved:
            warnings.append(f"{path}: it was saved with a sheet '{table}', which is gone.")


def _element_table(sheet: Sheet, types: dict[str, str], saved: Collection[str]) -> pd.DataFrame:
    known, unknown = match_headers(sheet, types)
    labels = unknown.pop("", None)
    if labels is None and sheet.row_numbers:
        remedy = "Keep the indices in the first column, under an empty header, as to_excel does."
        raise InputError("its rows have no indices", file=sheet.file, remedy=remedy)
    for header in unknown:
        refuse_near_miss(sheet, header, [name for name in types if name not in known], given=())
    marks = decimal_marks(cell for name in known if types[name] == "float64" for cell in known[name])
    decimal = marks.pop() if len(marks) == 1 else None

    def column(name: str | None, cells: Any, dtype: str, is_required: bool) -> list[Any]:
        convert, values = _converter(name, dtype, decimal), []
        for row, cell in zip(sheet.row_numbers, cells, strict=True):
            try:
                if cell is None and is_required:
                    what = "the cell" if name else "the index"
                    raise CellError(f"{what} is empty", "Fill it in, or remove the row.")
                values.append(np.nan if cell is None else convert(cell))
            except CellError as error:
                cause, remedy = error.args
                raise InputError(cause, file=sheet.file, row=row, column=name, remedy=remedy) from None
        return values

    index = pd.Index(column(None, labels or (), "int64", True), dtype="int64")
    columns = {
        name: column(
            name, cells, types[name], name in saved and types[name].startswith(("bool", "int", "uint"))
        )
        for name, cells in known.items()
    }
    return pd.DataFrame(columns | {name: list(cells) for name, cells in unknown.items()}, index=index)


def _converter(name: str | None, dtype: str, decimal: str | None) -> Callable[[Any], Any]:
    if name == "points":
        return _points
    if dtype.startswith("bool") or name == "controllable":
        return to_flag
    if dtype.lower().startswith("float"):
        return lambda cell: cell if isinstance(cell, float) else to_number(cell, decimal, allow_inf=True)
    if dtype.lower().startswith(("int", "uint")):
        return lambda cell: _whole(to_number(cell, decimal), is_signed=dtype.lower().startswith("int"))
    return lambda cell: cell


def _whole(number: float, is_signed: bool) -> int:
    if not number.is_integer() or not (is_signed or 0 <= number < 2**32):
        raise CellError(f"{number:g} is not a whole number{'' if is_signed else ' from 0'}", "Correct it.")
    return int(number)


def _points(cell: Any) -> Any:
    """`to_excel` writes a piecewise cost as Python prints it, and `from_excel` leaves it as that text."""
    text = str(cell).replace("np.float64", "").replace("np.int64", "").replace("inf", "Infinity")
    try:
        rows = json.loads(text.translate(str.maketrans("()", "[]")))
        return np.array([np.hstack(row) for row in rows], dtype=float).tolist()
    except (TypeError, ValueError, RecursionError):
        raise CellError("the points can't be read", "Write [[from MW, to MW, price], ...].") from None
