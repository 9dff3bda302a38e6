"""How a table's columns are declared, and how a fault in a row is reported."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from tepplat.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Column:
    """One column of an input table.

    An empty cell takes the `default`, or is refused if the column is `required`. `ge`, `gt`, `le` and `lt`
    bound a number, which must be finite unless `allow_inf`. Text with `choices` must be one of them.
    """

    name: str
    type: Literal["text", "number", "integer", "bus", "flag"]
    meaning: str
    unit: str = ""
    default: Any = None
    required: bool = False
    ge: float | None = None
    gt: float | None = None
    le: float | None = None
    lt: float | None = None
    allow_inf: bool = False
    choices: tuple[str, ...] = ()
    unique: bool = False


NOTE = Column("note", "text", "For the reader; tepplat makes nothing of it.")


def row_error(
    table: pd.DataFrame, row_label: object, column: str | None, cause: str, remedy: str | None = None
) -> InputError:
    """An error that points at a row of a table from `Study.read_table`, given the row's index label."""
    return InputError(cause, file=table.attrs.get("file"), row=row_label, column=column, remedy=remedy)


def refuse_rows(table: pd.DataFrame, wrong: pd.Series, column: str | None, cause: str, remedy: str) -> None:
    """Raise for the first row that `wrong` marks, if there is one."""
    if wrong.any():
        raise row_error(table, wrong.idxmax(), column, cause, remedy)


def require_one_of(table: pd.DataFrame, first: str, second: str) -> None:
    """Every row must fill exactly one of two columns."""
    has_first, has_second = table[first].notna(), table[second].notna()
    refuse_rows(table, has_first & has_second, first, f"both {first} and {second} are given", "Keep one.")
    refuse_rows(table, ~has_first & ~has_second, first, f"neither {first} nor {second} is given", "Give one.")
