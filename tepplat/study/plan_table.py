"""A plan that a user brings, or that an earlier run wrote."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from tepplat.errors import InputError
from tepplat.files.columns import Column, refuse_rows
from tepplat.files.csv_text import unguard
from tepplat.files.tables import read_table

#: A `plan.csv`, a result's folder, a table like `Result.plan`, or names and amounts.
PlanSource: TypeAlias = str | Path | pd.DataFrame | Mapping[str, float]

PLAN_TABLE = (
    Column("name", "text", "A candidate or a plant of the study.", required=True),
    Column("kind", "text", "`line`, `trafo`, `hvdc`, `shunt`, `plant`, `connection`, or a plugin's own."),
    Column("count", "integer", "Circuits added; negative only for a plugin's decision that may fall."),
    Column("capacity_mw", "number", "Capacity added to a plant or its connection.", "MW"),
    Column("year", "integer", "The stage in which it is added."),
)
PLAN_COLUMNS = [column.name for column in PLAN_TABLE]
_INFORMATIVE = [
    Column(name, "text", "Written for the reader.") for name in ("from_bus", "to_bus", "annual_cost")
]


def read_plan(source: PlanSource, warnings: list[str] | None = None) -> pd.DataFrame:
    """Read a plan, whose rows add to what is built. A folder stands for its `plan.csv`.

    A mapping doesn't say what its names are, so an amount fills `capacity_mw` and, if whole, `count` too.
    """
    warnings = [] if warnings is None else warnings
    if isinstance(source, Mapping):
        amounts = pd.DataFrame({"name": list(source), "capacity_mw": list(source.values())})
        table = read_plan(amounts, warnings)
        table["count"] = table.capacity_mw.where(table.capacity_mw % 1 == 0)
        return table
    if isinstance(source, str | Path):
        source = Path(source) / "plan.csv" if Path(source).is_dir() else Path(source)
    elif not isinstance(source, pd.DataFrame):
        cause = f"a plan can't be of type {type(source).__name__}"
        raise InputError(cause, remedy="Give a file, a DataFrame, or a dict of names and amounts.")
    table = read_table(source, [*PLAN_TABLE, *_INFORMATIVE], "plan", warnings)[PLAN_COLUMNS].copy()
    empty = table["count"].isna() & table.capacity_mw.isna()
    refuse_rows(table, empty, "count", "neither count nor capacity_mw is given", "Give one.")
    if isinstance(source, Path):
        table["name"] = table.name.map(unguard)
    return table
