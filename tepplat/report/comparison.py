"""Several results side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tepplat.files.json_data import json_data
from tepplat.report import wording

if TYPE_CHECKING:
    from tepplat.results.data import ResultData


def figures_of(result: ResultData) -> dict[str, Any]:
    """A result's single figures, each under its path in `result.json`."""
    found: dict[str, Any] = {name: getattr(result, name) for name in ("status", "objective", "bound", "gap")}
    found |= wording.flatten(result.costs, "costs.")
    plugins = json_data(
        {"formulations": result.formulations, "analyses": result.analyses, "checks": result.checks}
    )
    return found | {name: value for name, value in wording.flatten(plugins) if isinstance(value, int | float)}


def figure_text(name: str, value: Any) -> str:
    if wording.is_missing(value):
        return ""
    return wording.gap_percent(value) if name == "gap" else wording.cell(value)


def plan_lines(results: Sequence[ResultData]) -> dict[str, list[str]]:
    """For all that any result builds, how much each one builds and when."""
    lines: dict[str, list[list[str]]] = {}
    for position, result in enumerate(results):
        for row in result.plan.to_dict("records"):
            year = wording.label(row.get("year"))
            cells = lines.setdefault(f"{row['name']} ({row['kind']})", [[] for _ in results])
            cells[position].append(wording.amount(row) + (f" in {year}" if year else ""))
    nothing = ["-" if result.has_plan else "" for result in results]
    return {
        name: [", ".join(cell) or empty for cell, empty in zip(cells, nothing, strict=True)]
        for name, cells in lines.items()
    }


def figure_lines(results: Sequence[ResultData]) -> dict[str, list[str]]:
    """For each figure that any result has, its text in each one."""
    figures = [figures_of(result) for result in results]
    names = list(dict.fromkeys(name for found in figures for name in found))
    names.sort(
        key=lambda name: ["", "costs", "formulations", "analyses", "checks"].index(
            name.rpartition(".")[0].split(".")[0]
        )
    )
    lines = {name: [figure_text(name, found.get(name)) for found in figures] for name in names}
    # Checks have many figures, of which only the verdict matters where they agree.
    dull = {name for name, cells in lines.items() if name.startswith("checks.") and len(set(cells)) == 1}
    return {
        name: cells
        for name, cells in lines.items()
        if any(cells) and (name not in dull or name.endswith(".passed"))
    }
