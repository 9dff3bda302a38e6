"""Turn one cell into a number, a flag or text, however its writer's locale spells it."""

import math
import re
from collections.abc import Iterable
from datetime import datetime
from numbers import Real
from typing import Any

from tepplat.files.limits import MAX_MAGNITUDE


class CellError(ValueError):
    """A cell can't be read. Its arguments are the cause and the remedy; the table's reader adds the place."""


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")
# Typeset and full-width signs
_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c\u2019\u2009", "---.,' ")
_CURRENCIES = "$€£¥₹"
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "infinity": math.inf, "∞": math.inf, "-inf": -math.inf}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


def _digits(text: str) -> str:
    return text.translate(_SIGNS).strip(_CURRENCIES + "% ")


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove to be in use: 0,5 proves the comma, and 1,500 nothing."""
    proven: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and (
            "," in cell or ("." in cell and ("." not in proven or cell.count(".") > 1))
        ):
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(_digits(cell))]
            if len(marks) == 1:
                proven.update(marks)
    return proven


def to_number(cell: Any, decimal: str | None, *, fraction: bool = False, allow_inf: bool = False) -> float:
    """Read a number. `decimal` is the table's mark, if known; a `fraction` may be written as a percentage."""
    if isinstance(cell, str):
        plain = decimal == "." and _PLAIN.fullmatch(cell)
        number = float(cell) if plain else _spelt_number(cell, decimal, fraction)
    elif isinstance(cell, Real) and not isinstance(cell, bool):
        number = float(cell) if not isinstance(cell, int) or cell.bit_length() < 64 else 2 * MAX_MAGNITUDE
    else:
        raise CellError(
            f"'{to_text(cell)}' is not a number", "Format the cell as a number and type it again."
        )
    if not abs(number) <= MAX_MAGNITUDE and not (allow_inf and math.isinf(number)):
        raise CellError(f"{cell} is too large", f"Give a finite number within {MAX_MAGNITUDE:g}.")
    return number


def _spelt_number(text: str, decimal: str | None, fraction: bool) -> float:
    if text.lower() in _INFINITIES:
        return _INFINITIES[text.lower()]
    digits = _digits(text)
    readings = {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }
    if not readings and text.startswith("="):
        raise CellError(f"the formula {text[:40]} has no saved value", "Save the table from a spreadsheet.")
    if not readings or ("%" in text and not fraction):
        raise CellError(
            f"'{text[:40]}' is not a number", "Write digits without a unit, or leave an optional cell empty."
        )
    if len(set(readings.values())) > 1 and decimal is None:
        low, high = sorted(readings.values(), key=abs)
        raise CellError(
            f"'{text}' could mean {low:g} or {high:g}",
            f"Write {high:g} without a separator, or add a zero for the fraction: {digits}0.",
        )
    number = readings.get(decimal or ".", next(iter(readings.values())))
    return number / 100 if "%" in text else number


def currencies(cells: Iterable[Any]) -> set[str]:
    """The currency signs in these cells."""
    text = "".join(cell for cell in cells if isinstance(cell, str))
    return {sign for sign in _CURRENCIES if sign in text}


def to_text(cell: Any) -> str:
    """A cell as text. A spreadsheet or a DataFrame holds the name 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "seconds" if cell.second else "minutes")
    return str(cell)


def to_flag(cell: Any) -> bool:
    word = to_text(cell).lower()
    if word not in _FLAGS:
        raise CellError(f"'{word[:40]}' is neither true nor false", "Write true or false.")
    return _FLAGS[word]
