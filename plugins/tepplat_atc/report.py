"""The figures, tables and charts of `atc`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.plugin import Chart, GrowthCriterion, Report, Solution
from tepplat_atc.transfers import Path

if TYPE_CHECKING:
    from tepplat.plugin import ac


def transfer_table(path: Path, grown: pd.DataFrame, in_ac: Mapping[int, ac.Capability]) -> pd.DataFrame:
    table = grown.copy()
    table.insert(0, "transfer", path.growth.name)
    table["atc_mw"] = (table.growth_mw - path.margins_mw).clip(lower=0)
    if in_ac:
        found = pd.DataFrame(map(vars, in_ac.values()), index=list(in_ac))
        table["ac_atc_mw"] = (found.mw - path.margins_mw).clip(lower=0)
        table[["ac_element", "ac_limit"]] = found[["element", "limit"]]
    return table


def transfer_report(solution: Solution, tables: Sequence[pd.DataFrame], warnings: list[str]) -> Report:
    """The summary's own figures are those of the first transfer."""
    assert solution.objective is not None
    figures = {table.transfer.iloc[0]: _figures(table) for table in tables}
    summary = {
        **next(iter(figures.values())),
        "cost": solution.objective - solution.costs.get("atc", 0.0),
        **({"transfers": figures} if len(figures) > 1 else {}),
    }
    states = pd.concat(tables).reset_index()
    frames = {"states": states, "spread": _spread(solution, states)}
    charts = [
        Chart("Available transfer capability", "histogram", "spread", "atc_mw", "time_share", "series"),
        Chart("What limits the transfer", "scatter", "states", "base_mw", "atc_mw", "element"),
    ]
    if (tilt := solution.notes.get("atc")) is not None:
        summary |= tilt.summary
        frames["coefficients"] = tilt.table
        charts.append(Chart("Cost coefficients", "bar", "coefficients", "candidate", "coefficient"))
    lines = [f"{name}: " * (len(figures) > 1) + _headline(own) for name, own in figures.items()]
    warnings = warnings + [
        warning
        for name, table in zip(figures, tables, strict=True)
        for warning in GrowthCriterion.warnings(
            table, f"the ATC of '{name}'" if len(tables) > 1 else "the ATC"
        )
    ]
    return Report("; ".join(lines), summary, frames, charts, warnings)


def _figures(table: pd.DataFrame) -> dict[str, Any]:
    share = table.time_share
    figures: dict[str, Any] = {
        "mean_mw": float(share @ table.atc_mw),
        "min_mw": float(table.atc_mw.min()),
        "max_mw": float(table.atc_mw.max()),
        "mean_factor": float(share @ table.factor),
        **GrowthCriterion.commonest_limit(table),
    }
    if "ac_atc_mw" in table and share[known := table.ac_atc_mw.notna()].any():
        figures["ac_mean_mw"] = float(np.average(table.ac_atc_mw[known], weights=share[known]))
        figures["ac_min_mw"] = float(table.ac_atc_mw.min())
        figures["ac_states"] = int(known.sum())
    return figures | {"states": len(table)}


def _headline(figures: Mapping[str, Any]) -> str:
    text = (
        f"{figures['mean_mw']:z,.0f} MW of transfer capability on average and "
        f"{figures['min_mw']:z,.0f} MW at least, most often limited by {figures['limited_by']}"
    )
    if "ac_states" not in figures:
        return text
    some = f" in {figures['ac_states']} of {figures['states']} states" * (
        figures["ac_states"] < figures["states"]
    )
    return f"{text}; in AC, {figures['ac_mean_mw']:z,.0f} MW on average{some}"


def _spread(solution: Solution, states: pd.DataFrame) -> pd.DataFrame:
    """The model's and the AC figures in one column, for the histogram."""
    models = {"atc_mw": solution.problem.physics.name, "ac_atc_mw": "AC"}
    long = states.melt(["time_share", "transfer"], [name for name in models if name in states]).dropna()
    series = long.variable.map(models)
    return pd.DataFrame(
        {
            "series": series if states.transfer.nunique() == 1 else long.transfer + ", " + series,
            "atc_mw": long.value,
            "time_share": long.time_share,
        }
    ).reset_index(drop=True)
