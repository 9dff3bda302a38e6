"""Results in the terminal, to be read at a glance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from tepplat.cli.terminal import console, listing, table, text
from tepplat.report import comparison, wording

if TYPE_CHECKING:
    from tepplat import Result
    from tepplat.results.data import ResultData

_VERDICT_STYLES = {"passed": "bold green", "failed": "bold red", "not finished": "bold yellow"}
_MOST_PLAN_ROWS = 40
_MOST_VIOLATIONS = 5
_MOST_WARNINGS = 8


def show_result(result: Result, folder: Path, advice: str = "") -> None:
    out = console()
    tone = "bold" if result.has_plan else "bold red"
    _paragraph(out, Text.assemble(text(f"{result.name}: ", "dim"), text(wording.decision(result), tone)))
    if rows := wording.plan_table(result.plan):
        _paragraph(out, _rows(rows[:_MOST_PLAN_ROWS]), *_rest(len(rows) - _MOST_PLAN_ROWS, "plan.csv"))
    _paragraph(out, *(text(line, "yellow") for line in wording.alerts(result)))
    if facts := list(_facts(result)):
        _paragraph(out, listing(facts))
    if advice:
        _paragraph(out, text(advice))
    _show_warnings(out, result.warnings)
    _paragraph(out, text(wording.effort(result), "dim") if result.timings else Text())
    out.print(text(f"Results are in {folder}: open {folder / 'report.html'}"), soft_wrap=True)


def show_sweep(key: str, values: Sequence[Any], results: Sequence[Result], folder: Path) -> None:
    out = console()
    _paragraph(out, text(f"{results[0].name}: sweep of {key}", "bold"))
    _side_by_side(out, [wording.label(value) for value in values[: len(results)]], results)
    _show_warnings(out, list(dict.fromkeys(warning for result in results for warning in result.warnings)))
    out.print()
    out.print(text(f"Results are in {folder}: open {folder / 'sweep.html'}"), soft_wrap=True)


def show_comparison(labels: Sequence[str], results: Sequence[ResultData]) -> None:
    _side_by_side(console(), labels, results)


def _side_by_side(out: Console, labels: Sequence[str], results: Sequence[ResultData]) -> None:
    """A column a result, in as many tables as the width needs. Lines on which they all agree are dimmed."""
    units = [wording.money_unit(result) for result in results]
    plans, figures = comparison.plan_lines(results), {"money": units} | comparison.figure_lines(results)
    if any(result.interrupted for result in results):
        figures["interrupted"] = [wording.cell(result.interrupted) for result in results]
    lines = [*plans.items(), *figures.items()]
    widest = max(len(cell) for cells in (labels, *plans.values(), *figures.values()) for cell in cells)
    at_once = max(2, (out.width - max(len(name) for name, _ in lines)) // (widest + 3))
    for first in range(0, len(results), at_once):
        part = slice(first, first + at_once)
        rows = [
            [text(cell, "" if len(set(cells)) > 1 else "dim") for cell in (name, *cells[part])]
            for name, cells in lines
        ]
        if plans:
            rows.insert(len(plans), [])
        _paragraph(out, table(["", *labels[part]], rows, labels))
    if len(set(units)) > 1:
        _paragraph(
            out, text("These results count money differently, so their costs can't be compared.", "yellow")
        )


def _facts(result: Result) -> Iterator[tuple[str, Text | Table]]:
    if result.objective is not None:
        yield (
            wording.cost_label(result),
            Text.assemble(
                text(wording.number(result.objective), "bold"), " ", text(wording.money_unit(result))
            ),
        )
        if parts := [
            f"{name.replace('_', ' ')} {wording.number(cost)}" for name, cost in result.costs.items() if cost
        ]:
            yield "", text(", ".join(parts), "dim")
        gap = "unknown" if result.gap is None else wording.gap_percent(result.gap)
        yield "Gap", Text.assemble(text(gap, "bold"), text(f" ({wording.proof(result)})"))
    for name, check in result.checks.items():
        verdict = wording.verdict(check)
        headline = text(f"  {check.get('headline') or ''}".rstrip())
        yield wording.check_title(name), Text.assemble(text(verdict, _VERDICT_STYLES[verdict]), headline)
        rows = wording.worst_violations(result, name, _MOST_VIOLATIONS)
        if verdict == "failed" and rows and "Value" in rows[0]:  # without figures, the headline says it all
            yield "", _rows(rows)
    if result.has_plan and not result.checks:
        yield "Checks", text("none run: the plan has not been tested in AC", "dim")
    for name, part in (*result.formulations.items(), *result.analyses.items()):
        if part.get("headline"):
            yield name, text(part["headline"])


def _rows(rows: list[dict[str, str]]) -> Table:
    return table(list(rows[0]), (list(row.values()) for row in rows), wording.NUMBER_COLUMNS)


def _rest(count: int, file: str) -> list[Text]:
    return [text(f"and {count:,} more in {file}", "dim")] if count > 0 else []


def _show_warnings(out: Console, warnings: Sequence[str]) -> None:
    if warnings:
        shown = listing(("-", warning) for warning in warnings[:_MOST_WARNINGS])
        _paragraph(
            out, text("Warnings", "bold yellow"), shown, *_rest(len(warnings) - _MOST_WARNINGS, "result.json")
        )


def _paragraph(out: Console, *parts: RenderableType) -> None:
    if parts:
        out.print()
    for part in parts:
        out.print(part)
