"""A result's own figures, for the report and for `result.plot`. Each is None where its data is missing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tepplat.extend.reports import money
from tepplat.report import appraisal, figures, wording
from tepplat.report.figures import AMBER, BLUE, GREEN, RED, Figure, plain

if TYPE_CHECKING:
    from tepplat.results.data import ResultData

_GREY = "#9aa5b1"
_CASE_COLOURS = {"before": AMBER, "after": BLUE}
_LOG_TICKS = [digit * 10.0**power for power in range(-2, 7) for digit in (1, 2, 5)]
_MOST_BARS = 20
_MOST_CORRIDORS = 8
_MOST_SCENARIOS = 40


@dataclass(frozen=True)
class Panel:
    """A titled figure. Without a figure, the caption says why."""

    title: str
    figure: Figure | None
    caption: str = ""


def grid(result: ResultData, case: str = "after") -> Panel | None:
    from tepplat.report.grid_map import map_figure

    known = appraisal.cases(result, "branches")
    if result.nets is None or (case == "before" and case not in known):
        return None
    title = appraisal.CASES[case] if len(known) > 1 else "The grid"
    return Panel(title, *map_figure(result, result.nets.stages[-1], case))


def benefits(result: ResultData) -> Panel | None:
    table = appraisal.table(result, "projects")
    if table is None or (table := table[table["take_out_benefit"].notna()]).empty:
        return None
    shown = table.sort_values("take_out_benefit", ascending=False).head(_MOST_BARS)
    names = [plain(wording.label(name)) for name in shown["name"]]
    traces = [
        _bars(name, names, shown[column].astype(float).tolist(), colour)
        for name, column, colour in (("benefit", "take_out_benefit", GREEN), ("cost", "cost", _GREY))
    ]
    for trace in traces:
        trace |= {"text": list(map(money, trace["x"])), "textposition": "outside", "cliponaxis": False}
    left_out = result.plan["name"].nunique() - len(shown)
    caption = (
        f"{wording.counted(left_out, 'other project')} not drawn: see the table." if left_out > 0 else ""
    )
    return Panel(
        "Benefit beside cost",
        _ranking(traces, f"benefit and cost, {wording.money_unit(result)}"),
        caption + appraisal.caveat(result, of_projects=True),
    )


def savings(result: ResultData) -> Panel | None:
    if (table := appraisal.futures(result)) is None:
        return None
    unit, title = f"saving, {result.currency} a year".replace("  ", " "), "Saving against building nothing"
    names = [plain(wording.label(name)) for name in table["scenario"]]
    table = table.assign(name=names, saving=table["saving"].astype(float))
    stages = [(plain(wording.label(rows["year"].iloc[0])), rows) for _, rows in table.groupby("stage")]
    if len(set(names)) > _MOST_SCENARIOS:
        traces = [
            {"type": "scatter", "mode": "lines", "name": year, "line": {"shape": "vh"}}
            | {"x": 100 * ranked["probability"].cumsum(), "y": ranked["saving"]}
            for year, rows in stages
            for ranked in [rows.sort_values("saving", ascending=False)]
        ]
        return Panel(
            title,
            figures.figure(traces, "probability of saving at least this, %", unit),
            appraisal.caveat(result),
        )
    if len(stages) > 1 and len(set(names)) > 1:
        traces = [
            {"type": "bar", "name": year, "x": rows["name"], "y": rows["saving"]} for year, rows in stages
        ]
    else:
        colours = [RED if saving < 0 else GREEN for saving in table["saving"]]
        places = [year for year, _ in stages] if len(stages) > 1 else names
        traces = [{"type": "bar", "x": places, "y": table["saving"], "marker": {"color": colours}}]
    drawn = figures.figure(traces, "scenario" if len(set(names)) > 1 else "stage", unit, bargap=0.4)
    drawn["layout"]["xaxis"]["type"] = "category"
    return Panel(title, drawn, appraisal.caveat(result))


def congestion(result: ResultData) -> Panel | None:
    if not (worst := appraisal.corridors(result)[:_MOST_CORRIDORS]):
        return None
    names = [plain(corridor["buses"]) for corridor in worst]
    traces = [
        _bars(
            appraisal.case_title(result, case).lower(),
            names,
            [corridor["hours"].get(case) for corridor in worst],
            _CASE_COLOURS[case],
        )
        for case in appraisal.cases(result, "branches")
    ]
    return Panel(
        "Hours of congestion",
        _ranking(traces, f"hours in {appraisal.last_year(result)}"),
        appraisal.caveat(result),
    )


def prices(result: ResultData) -> Panel | None:
    curves = {
        case: known
        for case, rows in appraisal.cases(result, "prices").items()
        if len(known := rows[["hours", "price_per_mwh"]].astype(float).dropna())
    }
    if not any(rows["price_per_mwh"].abs().max() > appraisal.NOISE for rows in curves.values()):
        return None
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": appraisal.case_title(result, case).lower(),
            # A price holds up to its point's hours, so the first one starts from none.
            "x": [0.0, *rows["hours"]],
            "y": [rows["price_per_mwh"].iloc[0], *rows["price_per_mwh"]],
            "line": {"shape": "vh", "color": _CASE_COLOURS[case]},
        }
        for case, rows in curves.items()
    ]
    drawn = figures.figure(traces, "hours at or above the price", wording.price_unit(result), height=400)
    caption = f"The price weighted by load, over {appraisal.last_year(result)}.{appraisal.caveat(result)}"
    lowest = min(rows["price_per_mwh"].min() for rows in curves.values())
    # A few hours at the value of lost load would flatten all the others.
    if lowest > 0 and max(rows["price_per_mwh"].max() for rows in curves.values()) > 30 * lowest:
        drawn["layout"]["yaxis"] |= {
            "type": "log",
            "tickvals": _LOG_TICKS,
            "ticktext": list(map(wording.number, _LOG_TICKS)),
        }
        caption += " The scale is logarithmic."
    return Panel("Price duration", drawn, caption)


def costs(result: ResultData) -> Panel | None:
    if not any(result.costs.values()):
        return None
    return Panel("Costs", figures.costs_figure(result.costs, wording.money_unit(result)))


def convergence(result: ResultData) -> Panel | None:
    steps = result.tables.get("convergence")
    if steps is None or len(steps) < 2 or steps["objective"].isna().all():
        return None
    return Panel("Convergence", figures.convergence_figure(steps, wording.money_unit(result)))


def _bars(name: str, labels: list[str], values: list[Any], colour: str) -> dict[str, Any]:
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": labels,
        "x": values,
        "marker": {"color": colour},
    }


def _ranking(traces: list[dict[str, Any]], unit: str) -> Figure:
    height = 110 + len(traces[0]["y"]) * (8 + 15 * len(traces))
    drawn = figures.figure(traces, unit, height=height, bargap=0.22)
    drawn["layout"]["margin"]["r"] = 56
    drawn["layout"]["yaxis"] |= {
        "autorange": "reversed",
        "type": "category",
        "ticklabelstandoff": 8,
        "dtick": 1,
    }
    return drawn
