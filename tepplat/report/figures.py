"""Figures as plain plotly data, which is far quicker to build than plotly's own objects."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.extend.reports import money
from tepplat.report import wording

if TYPE_CHECKING:
    from tepplat.extend.reports import Chart

Figure = dict[str, Any]

INK, MUTED, GRID = "#1f2933", "#66727f", "#e9ecef"
BLUE, GREEN, AMBER, RED = "#2563a8", "#2a8c6a", "#d9962b", "#c9372c"
_COLOURS = [BLUE, AMBER, GREEN, "#8a63b8", "#c25b7c", "#4aa3b5", "#8c7151", "#7d8b99"]
_MOST_SERIES = 24
_MOST_POINTS = 20_000
_MOST_BOXES = 300


def plain(text: object) -> str:
    """Text that plotly shows as it is: it reads tags in every label, and `%{...}` in templates."""
    return html.escape(wording.printable(text), quote=False).replace("%{", "%&#123;")


def figure(traces: list[dict[str, Any]], x_title: str = "", y_title: str = "", **layout: Any) -> Figure:
    def axis(title: str) -> dict[str, Any]:
        return {
            "title": {"text": plain(title), "standoff": 10},
            "gridcolor": GRID,
            "zerolinecolor": "#cfd5db",
            "automargin": True,
            "exponentformat": "B",
        }

    return {
        "data": traces,
        "layout": {
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": MUTED},
            "colorway": _COLOURS,
            "height": 300,
            "margin": {"l": 10, "r": 16, "t": 16, "b": 10},
            "showlegend": len(traces) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "hovermode": "closest",
            "xaxis": axis(x_title),
            "yaxis": axis(y_title),
        }
        | layout,
    }


def costs_figure(costs: dict[str, float], unit: str) -> Figure:
    """Each sum stands in its bar's label, where it can't be cut off."""
    labels = [f"{plain(axis_title(name))}  <b>{money(cost)}</b>" for name, cost in costs.items()]
    bars = {"type": "bar", "orientation": "h", "y": labels, "x": list(costs.values()), "hoverinfo": "skip"}
    drawn = figure([bars | {"width": 0.55}], f"cost, {unit}", height=90 + 35 * len(costs))
    drawn["layout"]["yaxis"] |= {"autorange": "reversed", "type": "category", "ticklabelstandoff": 8}
    return drawn


def convergence_figure(table: pd.DataFrame, unit: str) -> Figure:
    table = table[["time_s", "objective", "bound"]].astype(float).replace([np.inf, -np.inf], np.nan)
    steps = {"type": "scatter", "mode": "lines+markers", "line": {"shape": "hv"}, "marker": {"size": 4}}
    traces = [
        steps | {"name": name, "x": table["time_s"], "y": table[column]}
        for name, column in (("best plan", "objective"), ("bound", "bound"))
    ]
    drawn = figure(traces, "seconds", f"cost, {unit}")
    drawn["layout"]["xaxis"]["rangemode"] = "tozero"
    # The first plans and bounds can be far off, which would flatten the part that matters.
    both = table.dropna()
    if len(both):
        last, gaps = both["objective"].iloc[-1], both["objective"] - both["bound"]
        reach = max(min(2 * gaps.iloc[0], abs(last)), 2 * gaps.iloc[-1])
        low, high = max(table["bound"].min(), last - reach), min(table["objective"].max(), last + reach)
        if high > low:
            drawn["layout"]["yaxis"]["range"] = [low - (high - low) / 15, high + (high - low) / 15]
    return drawn


def chart_figure(chart: Chart, table: pd.DataFrame) -> tuple[Figure, str]:
    """A plugin's chart, and a note on anything that was left out to keep it light."""
    groups = list(table.groupby(chart.series, sort=False, dropna=False)) if chart.series else [("", table)]
    notes = [f"The first {_MOST_SERIES} of {len(groups):,} series."] if len(groups) > _MOST_SERIES else []
    groups = groups[:_MOST_SERIES]
    if chart.kind == "histogram":
        values = table[chart.x].to_numpy(dtype=float, na_value=np.nan)
        edges = np.histogram_bin_edges(values[np.isfinite(values)], int(np.clip(len(values) ** 0.5, 10, 40)))
        traces = [_histogram(chart, rows, edges) for _, rows in groups]
    elif chart.kind == "box":
        traces = [_boxes(chart, rows) for _, rows in groups]
        if table[chart.x].nunique() > _MOST_BOXES:
            notes.append(f"The first {_MOST_BOXES} of {table[chart.x].nunique():,} boxes.")
    else:
        step = -(-sum(len(rows) for _, rows in groups) // _MOST_POINTS) or 1
        traces = [_points(chart, rows.iloc[::step]) for _, rows in groups]
        notes += [f"One row in {step:,} is drawn."] if step > 1 else []
    for trace, (name, _) in zip(traces, groups, strict=True):
        trace["name"] = plain(wording.label(name))
    y_title = chart.y or ("count" if chart.kind == "histogram" else "")
    drawn = figure(traces, axis_title(chart.x), axis_title(y_title), boxmode="group", bargap=0.15)
    few_bars = chart.kind == "bar" and table[chart.x].nunique() <= 30
    if chart.kind == "box" or few_bars or not pd.api.types.is_numeric_dtype(table[chart.x]):
        drawn["layout"]["xaxis"]["type"] = "category"
    drawn["layout"] |= _marks(chart)
    return drawn, " ".join(notes)


def axis_title(column: str) -> str:
    return ", ".join(filter(None, wording.quantity(column)))


def _values(column: pd.Series) -> Iterable[Any]:
    return (
        column if pd.api.types.is_numeric_dtype(column) else [plain(wording.label(cell)) for cell in column]
    )


def _points(chart: Chart, rows: pd.DataFrame) -> dict[str, Any]:
    trace = {"x": _values(rows[chart.x]), "y": _values(rows[chart.y])}
    if chart.kind == "bar":
        return trace | {"type": "bar"}
    line = "lines+markers" if len(rows) <= 20 else "lines"
    return trace | {"type": "scatter", "mode": line if chart.kind == "line" else "markers"}


def _histogram(chart: Chart, rows: pd.DataFrame, edges: np.ndarray) -> dict[str, Any]:
    values = rows[chart.x].to_numpy(dtype=float, na_value=np.nan)
    weights = rows[chart.y].to_numpy(dtype=float, na_value=0.0) if chart.y else np.ones(len(rows))
    finite = np.isfinite(values)
    heights, _ = np.histogram(values[finite], edges, weights=weights[finite])
    return {"type": "bar", "x": (edges[:-1] + edges[1:]) / 2, "y": heights}


def _boxes(chart: Chart, rows: pd.DataFrame) -> dict[str, Any]:
    shares = {"lowerfence": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 1}
    groups = rows[chart.y].astype(float).groupby(rows[chart.x], sort=False)
    spread = {name: groups.quantile(share).head(_MOST_BOXES) for name, share in shares.items()}
    return {"type": "box", "x": _values(spread["median"].index.to_series()), "line": {"width": 1.2}} | spread


def _marks(chart: Chart) -> dict[str, Any]:
    along, across = ("x", "y") if chart.kind == "histogram" else ("y", "x")
    marks = {name: value for name, value in chart.marks.items() if not wording.is_missing(value)}
    line = {"type": "line", "line": {"color": INK, "width": 1, "dash": "dot"}, f"{across}ref": "paper"}
    text = {"showarrow": False, "bgcolor": "rgba(255,255,255,0.85)", "font": {"color": INK}}
    text |= {f"{across}ref": "paper", f"{along}anchor": "left" if along == "x" else "bottom"}
    step = 0.1 if along == "x" else 0.3  # marks are often close together, so their labels are staggered
    return {
        "shapes": [
            line | {f"{across}0": 0, f"{across}1": 1, f"{along}0": value, f"{along}1": value}
            for value in marks.values()
        ],
        "annotations": [
            text
            | {along: value, across: 1 - step * (order % 4), "text": plain(f"{name} {wording.number(value)}")}
            for order, (name, value) in enumerate(marks.items())
        ],
    }
