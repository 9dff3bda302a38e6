"""A sweep as files: a folder a point, a table of all points, and their trade-off plots."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tepplat.results import comparison, figures, wording
from tepplat.results.files import claim_folder, is_result_file
from tepplat.results.folder import OutputFolder, text_writer
from tepplat.results.report import Panel, render
from tepplat.study.csv_text import write_csv

if TYPE_CHECKING:
    from tepplat.results.result import Result

_REAL_COSTS = ("costs.investment", "costs.operation", "costs.shedding")
_MOST_PLOTS = 7


def claim_sweep_folder(folder: Path, points: int) -> None:
    OutputFolder(folder).claim("sweep.csv", "sweep.html")
    for number in range(1, points + 1):
        claim_folder(folder / f"point-{number}")


def save_sweep(key: str, values: Sequence[Any], results: Sequence[Result], folder: Path) -> None:
    """Save the points that were reached: after an interruption there are fewer results than values."""
    points = [result.save(folder / f"point-{number}") for number, result in enumerate(results, 1)]
    for earlier in set(folder.glob("point-*/")) - set(points):
        OutputFolder(earlier).clear(is_result_file)
    table = sweep_table(key, values, results)
    rows = [
        {name: comparison.figure_text(name, value) for name, value in row.items()}
        for row in table.to_dict("records")
    ]
    panels = _panels(table, key, wording.money_unit(results[0]))
    numbers = list(table.select_dtypes("number"))
    page = render("sweep.html", name=results[0].name, key=key, rows=rows, numbers=numbers, panels=panels)
    OutputFolder(folder).write({"sweep.html": text_writer(page), "sweep.csv": partial(write_csv, table)})


def sweep_table(key: str, values: Sequence[Any], results: Sequence[Result]) -> pd.DataFrame:
    """One row a point: the swept value, the result's figures, and its plan in words."""
    rows = [
        {key: value if isinstance(value, int | float) else str(value)} | comparison.figures_of(result)
        for value, result in zip(values, results, strict=False)
    ]
    plans = [
        "; ".join(f"{name}: {text}" for name, (text,) in comparison.plan_lines([result]).items())
        for result in results
    ]
    return pd.DataFrame(rows).assign(plan=plans)


def _panels(table: pd.DataFrame, key: str, unit: str) -> list[Panel]:
    """The costs against the swept value, then each plugin's figure that moves against what it costs."""
    table = table[table["objective"].notna()]
    values = [figures.plain(wording.cell(value)) for value in table[key].tolist()]
    line = {"type": "scatter", "mode": "lines+markers"}
    costs = [
        name for name in table if name == "objective" or (name.startswith("costs.") and table[name].any())
    ]
    traces = [
        line | {"name": figures.plain(name.removeprefix("costs.")), "x": values, "y": table[name]}
        for name in costs
    ]
    by_value = figures.figure(traces, key, unit)
    by_value["layout"]["xaxis"]["type"] = "category"
    panels = [Panel("Costs", by_value)]
    real_cost = table[[name for name in _REAL_COSTS if name in table]].sum(axis=1)
    moving = [name for name in table.select_dtypes("number") if name != key and table[name].nunique() > 1]
    for name in [name for name in moving if name.startswith("formulations.")][:_MOST_PLOTS]:
        points = {
            "x": table[name],
            "y": real_cost,
            "text": values,
            "textposition": "top center",
            "cliponaxis": False,
        }
        _, plugin, figure = name.split(".", 2)
        drawn = figures.figure(
            [line | points | {"mode": "lines+markers+text"}], figures.axis_title(figure), unit
        )
        caption = f"Cost is investment, operation and shedding. Points are labelled with {key}."
        panels.append(Panel(f"Trade-off: {plugin} {figures.axis_title(figure)}", drawn, caption))
    return panels
