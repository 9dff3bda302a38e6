"""CSV files that tepplat writes: a spreadsheet takes no name for a formula, and they read back exactly."""

import io
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tepplat.errors import InputError
from tepplat.files.limits import MAX_RESULT_BYTES, check_file

# Apostrophes already in front are counted in, so that adding one can always be undone.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"')
_TEXT_MARK = "\x01"


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the columns, without the index. Text is quoted and numbers are not, which keeps "7" from 7."""
    header = [name if re.fullmatch(r"\w+", name) else _cell(name) for name in map(str, frame.columns)]
    columns = [_cells(values) for _, values in frame.items()]
    text = "".join(",".join(row) + "\n" for row in (header, *zip(*columns, strict=True)))
    # Excel takes a file without a byte-order mark for the local code page.
    Path(path).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _cells(values: pd.Series) -> list[str]:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return ["" if cell == "nan" else cell for cell in map(repr, values.tolist())]
    spelt = {value: _cell(value) for value in {value for value in values.tolist() if isinstance(value, str)}}
    return [spelt[value] if isinstance(value, str) else _cell(value) for value in values.tolist()]


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value))
    return '"' + guard(str(value)).replace('"', '""') + '"'


def read_written_csv(path: str | Path) -> pd.DataFrame:
    """Read what `write_csv` wrote. An empty cell is None among text, and NaN among numbers."""
    check_file(Path(path), MAX_RESULT_BYTES)
    try:
        text = Path(path).read_bytes().decode("utf-8-sig")
        if not text.strip():
            return pd.DataFrame()
        # pandas forgets which cells were quoted, so mark them first.
        frame = pd.read_csv(
            io.StringIO(_QUOTED.sub(rf'"{_TEXT_MARK}\1"', text), newline=""),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            float_precision="round_trip",
            low_memory=False,
        )
        for name in frame.columns:
            if not pd.api.types.is_numeric_dtype(frame[name]):
                values = {cell: _value(cell) for cell in frame[name].dropna().unique()}
                frame[name] = pd.Series([values.get(cell) for cell in frame[name].tolist()], dtype=object)
    except ValueError as error:
        raise InputError(f"this is not a table as tepplat wrote it ({error})", file=path) from error
    return frame.rename(columns=lambda name: unguard(name.removeprefix(_TEXT_MARK)))


def _value(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if cell.startswith(_TEXT_MARK):
        return unguard(cell[1:])
    if cell in ("True", "False"):
        return cell == "True"
    return int(cell) if cell.lstrip("-").isdigit() else float(cell)
