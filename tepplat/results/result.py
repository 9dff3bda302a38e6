"""The answer of a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from tepplat.grid.state_nets import StateNets
from tepplat.reports import Chart


@dataclass
class Result:
    name: str
    status: Literal["optimal", "feasible", "infeasible", "no_plan"]
    objective: float | None
    bound: float | None
    gap: float | None
    costs: dict[str, float]
    plan: pd.DataFrame
    currency: str = ""
    present_value: bool = False
    formulations: dict[str, dict[str, Any]] = field(default_factory=dict)
    checks: dict[str, dict[str, Any]] = field(default_factory=dict)
    solver: dict[str, Any] = field(default_factory=dict)
    infeasibility: dict[str, Any] | None = None
    interrupted: bool = False
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    nets: StateNets | None = None
