"""`result.plot`: the report's figures, one call away in a notebook."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from tepplat.errors import InputError
from tepplat.files.json_data import json_data
from tepplat.report import appraisal, panels
from tepplat.report.figures import plain

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from tepplat.results.data import ResultData


class Plots:
    """A result's figures, as Plotly's. One whose data the result lacks raises `InputError`."""

    def __init__(self, result: ResultData) -> None:
        self._result = result

    def map(self, case: Literal["before", "after"] = "after") -> Figure:
        """The last stage's grid with its congestion and prices: with the plan, or `"before"` it."""
        if case not in appraisal.CASES:
            raise InputError(f"there is no case {case!r}", remedy='Give "before" or "after".')
        drawn = panels.grid(self._result, case)
        if self._result.nets is None:
            return self._figure(drawn, "map", "it has no network")
        return self._appraised(drawn, "map before", "the grid was not dispatched without a plan")

    def benefits(self) -> Figure:
        """Each project's take-out benefit beside its cost."""
        why = "no project has a benefit in money, as when all are needed or nothing is built"
        return self._appraised(panels.benefits(self._result), "benefits", why)

    def savings(self) -> Figure:
        """The saving against building nothing, by scenario and stage."""
        why = "no saving is known for more than one scenario or stage"
        return self._appraised(panels.savings(self._result), "savings", why)

    def congestion(self) -> Figure:
        """The hours for which the most congested corridors are at their limit, before and after."""
        return self._appraised(panels.congestion(self._result), "congestion", "no congestion was found")

    def prices(self) -> Figure:
        """The duration curve of the load-weighted price, before and after."""
        return self._appraised(panels.prices(self._result), "prices", "its prices are zero or unknown")

    def costs(self) -> Figure:
        """The objective's parts."""
        return self._figure(panels.costs(self._result), "costs", "nothing in it has a cost")

    def convergence(self) -> Figure:
        """The best plan's cost and the bound, over the search."""
        return self._figure(panels.convergence(self._result), "convergence", "it records no search's steps")

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(f'{name}()' for name in vars(Plots) if not name.startswith('_'))}>"

    def _appraised(self, panel: panels.Panel | None, what: str, why: str) -> Figure:
        if not self._result.has_plan:
            why = f"its status is {self._result.status}"
        elif not appraisal.summary(self._result):
            why = "it was made without the benefits analysis, which [analyses.benefits] runs"
        # A figure has no caption here, and must not pass for exact without one.
        if panel and (estimate := appraisal.estimate(self._result, of_projects=what == "benefits")):
            panel = replace(panel, title=f"{panel.title} ({estimate})")
        return self._figure(panel, what, why)

    def _figure(self, panel: panels.Panel | None, what: str, why: str) -> Figure:
        from plotly.graph_objects import Figure

        if panel is None:
            raise InputError(f"the result '{self._result.name}' has no {what} to plot: {why}")
        figure = Figure(json_data(panel.figure))
        title = {
            "text": plain(panel.title),
            "x": 0,
            "xref": "paper",
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 12},
        }
        return figure.update_layout(
            template="none", title=title, margin_t=64, height=figure.layout.height + 48
        )
