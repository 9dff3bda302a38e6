"""`report.html`: one file that opens offline and leads with the decision."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from tepplat.files.json_data import json_data
from tepplat.report import figures, wording

if TYPE_CHECKING:
    from tepplat.extend.reports import Chart
    from tepplat.results.data import ResultData

_MOST_VIOLATIONS = 12
_MOST_FIGURES = 24


@dataclass(frozen=True)
class Panel:
    """A titled figure. Without a figure, the caption says why."""

    title: str
    figure: figures.Figure | None
    caption: str = ""


@dataclass(frozen=True)
class _Section:
    """One check's, analysis's or formulation's part of the page."""

    name: str
    verdict: str | None
    headline: str
    figures: list[tuple[str, str]]
    violations: list[dict[str, str]]
    panels: list[Panel] = field(default_factory=list)


def report_html(result: ResultData) -> str:
    sections = {name: _section(result, name, part, True) for name, part in result.checks.items()}
    others = [
        _section(result, *named, False)
        for part in (result.analyses, result.formulations)
        for named in part.items()
    ]
    owners = {section.name: section for section in others} | sections
    overview = _overview(result)
    for chart in result.charts:
        if chart.table in result.tables and result.tables[chart.table].empty:
            continue
        names = [name for name in owners if chart.table.startswith(f"{name}_")]
        panels = owners[max(names, key=len)].panels if names else overview
        panels.append(_panel(chart.title, partial(_chart, result, chart)))
    return render(
        "report.html",
        result=result,
        grid=_panel("The grid", partial(_map, result)) if result.nets else None,
        overview=overview,
        sections=[*sections.values(), *others],
    )


def notebook_html(result: ResultData) -> str:
    """The decision alone, without scripts or a style sheet that would spill into the notebook."""
    return render("notebook.html", result=result)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tepplat.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else wording.printable(value),
    )
    environment.globals |= {"wording": wording, "plotly_js": _plotly_js}
    environment.filters["json_data"] = json_data
    return environment


def _plotly_js() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def _panel(title: str, draw: Callable[[], tuple[figures.Figure, str]]) -> Panel:
    try:
        return Panel(title, *draw())
    except Exception as error:  # a figure that can't be drawn must not cost the user a finished solve
        return Panel(title, None, f"This figure could not be drawn ({type(error).__name__}: {error}).")


def _map(result: ResultData) -> tuple[figures.Figure, str]:
    from tepplat.report.grid_map import map_figure

    assert result.nets is not None
    return map_figure(result, result.nets.stages[-1])


def _chart(result: ResultData, chart: Chart) -> tuple[figures.Figure, str]:
    return figures.chart_figure(chart, result.tables[chart.table])


def _overview(result: ResultData) -> list[Panel]:
    unit = wording.money_unit(result)
    panels = [Panel("Costs", figures.costs_figure(result.costs, unit))] if any(result.costs.values()) else []
    steps = result.tables.get("convergence")
    if steps is not None and len(steps) > 1 and steps["objective"].notna().any():
        panels.append(_panel("Convergence", lambda: (figures.convergence_figure(steps, unit), "")))
    return panels


def _section(result: ResultData, name: str, summary: Mapping[str, Any], is_check: bool) -> _Section:
    listed = [
        (figures.axis_title(key), wording.cell(value))
        for key, value in wording.flatten(json_data(summary))
        if key not in ("headline", "passed") and value is not None
    ]
    if len(listed) > _MOST_FIGURES:
        listed = [*listed[:_MOST_FIGURES], (f"{len(listed) - _MOST_FIGURES} more", "in result.json")]
    return _Section(
        name,
        wording.verdict(summary) if is_check else None,
        summary.get("headline") or "",
        listed,
        wording.worst_violations(result, name, _MOST_VIOLATIONS) if is_check else [],
    )
