"""The figures, tables and charts of `vsm`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.plugin import Chart, GrowthCriterion, Report, Solution

if TYPE_CHECKING:
    from tepplat.plugin import ac

#: The three measures of the margin: their columns, and their names in words.
_MEASURES = {
    "loading_factor": "loading factor",
    "ac_loadability": "AC loadability",
    "nose": "nose as dispatched",
}


def margin_report(
    solution: Solution,
    grown: pd.DataFrame,
    in_ac: Mapping[int, tuple[ac.Capability, ac.Nose]],
    warnings: list[str],
) -> Report:
    assert solution.objective is not None
    table = grown.rename(columns={"factor": "loading_factor"})
    if in_ac:
        rows = [(found.factor, found.element, found.limit, nose.factor) for found, nose in in_ac.values()]
        table = table.join(
            pd.DataFrame(rows, list(in_ac), ["ac_loadability", "ac_element", "ac_limit", "nose"])
        )
    summary = _figures(table) | {"ac_states": len(in_ac), "cost": solution.objective - solution.costs["vsm"]}
    states = table.reset_index()
    measures = states.melt(["state"], [name for name in _MEASURES if name in states], "measure", "factor")
    measures = measures[np.isfinite(measures.factor)].replace({"measure": _MEASURES})
    tables = {"states": states, "measures": measures.reset_index(drop=True)}
    charts = [Chart("Room for load to grow", "scatter", "measures", "state", "factor", "measure")]
    warnings = warnings + GrowthCriterion.warnings(table, "the loading factor")
    if "min_nose" in summary:
        tightest, label = in_ac[int(table.nose.idxmin())][1], solution.problem.study.bus_label
        summary["weakest_buses"] = [label(bus) for bus in tightest.weakest_buses]
        tables["pv_curve"] = tightest.curve.assign(bus=tightest.curve.bus.map(label))
        charts.append(
            Chart("PV curve of the tightest state", "line", "pv_curve", "loading_factor", "vm_pu", "bus")
        )
    if in_ac and (unsolved := table.nose[list(in_ac)].isna().sum()):
        warnings.append(
            f"In {unsolved} of {len(table)} states no power flow serves the load, so there is no nose."
        )
    return Report(_headline(summary), summary, tables, charts, warnings)


def _figures(table: pd.DataFrame) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name in table.columns.intersection(list(_MEASURES)):
        known = table[np.isfinite(table[name])]
        if known.time_share.any():
            figures[f"mean_{name}"] = float(np.average(known[name], weights=known.time_share))
            figures[f"min_{name}"] = float(known[name].min())
    return figures | GrowthCriterion.commonest_limit(table) | {"states": len(table)}


def _headline(summary: Mapping[str, Any]) -> str:
    measured = [
        f"{words} {summary[f'mean_{name}']:.3f} ({summary[f'min_{name}']:.3f})"
        for name, words in _MEASURES.items()
        if f"mean_{name}" in summary
    ]
    some = f"; AC in {summary['ac_states']} of {summary['states']} states"
    return (
        f"mean (least) {', '.join(measured)}; most often limited by {summary['limited_by']}"
        f"{some if 0 < summary['ac_states'] < summary['states'] else ''}"
    )
