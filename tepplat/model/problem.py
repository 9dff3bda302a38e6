"""A planning problem as plain data: the grid, the stages, the states and the outages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from tepplat.errors import InputError, blame
from tepplat.grid.elements import CostCurve, Grid

if TYPE_CHECKING:
    from tepplat.extensions import Formulation, Physics
    from tepplat.study.study import Study


@dataclass(frozen=True)
class Stage:
    """A span of years with one grid. `weight` turns its cost a year into its share of the objective."""

    year: int | None = None
    weight: float = 1.0
    load_factor: float = 1.0


@dataclass(frozen=True)
class Outage:
    """The loss of some assets, named as in the grid, after which the operator may redispatch.

    Without a `probability` it must be survived with no shedding, and costs nothing. With one, every state
    spends that share of its hours in it.
    """

    assets: tuple[str, ...]
    probability: float | None = None
    rating_factor: float = 1.0

    @property
    def name(self) -> str:
        return " + ".join(self.assets)


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. Derive a variant with `dataclasses.replace` or `with_formulation`."""

    study: Study
    grid: Grid
    scenarios: pd.DataFrame
    physics: Physics
    formulations: tuple[Formulation, ...] = ()
    stages: tuple[Stage, ...] = (Stage(),)
    outages: tuple[Outage, ...] = ()

    #: True while tepplat explains an infeasible study: then only unserved power counts, and no other cost.
    seeks_shortfall: ClassVar[bool] = False

    @cached_property
    def states(self) -> pd.DataFrame:
        """One row a state: each row of the scenarios table in each stage.

        `weight` is the state's hours, times its scenario's probability and its stage's weight.
        """
        rows = self.scenarios[["scenario", "period", "probability", "hours"]]
        parts = [
            rows.assign(stage=number, year=stage.year, weight=stage.weight * rows.probability * rows.hours)
            for number, stage in enumerate(self.stages)
        ]
        return pd.concat(parts, ignore_index=True).rename_axis("state")

    def profile(self, name: str | None) -> np.ndarray:
        """A profile's value in each state; 1 throughout for None."""
        if name is None:
            return np.ones(len(self.states))
        return np.tile(self.scenarios[name].to_numpy(dtype=float), len(self.stages))

    def load_level(self, profile: str | None, grows: bool = True) -> np.ndarray:
        """What a load with this profile is multiplied by in each state."""
        growth = [stage.load_factor if grows else 1.0 for stage in self.stages]
        return self.profile(profile) * np.repeat(growth, len(self.scenarios))

    def describe_state(self, state: int) -> str:
        row = self.states.iloc[state]
        year = "" if pd.isna(row.year) else f", year {row.year}"
        return f"state {state} (scenario {row.scenario}, period {row.period}{year})"

    def with_formulation(self, formulation: Formulation) -> Problem:
        """The same problem with one more formulation's `build_` methods."""
        return replace(self, formulations=(*self.formulations, formulation))


def shape_problem(study: Study, grid: Grid, physics: Physics, formulations: Sequence[Formulation]) -> Problem:
    """Let the formulations shape the grid, the stages and the outages."""
    staged: dict[str, tuple[Stage, ...]] = {}
    outages: list[Outage] = []
    for formulation in formulations:
        with blame(formulation.name, "shape_grid"):
            grid = formulation.shape_grid(grid)
    for formulation in formulations:
        with blame(formulation.name, "stages"):
            if stages := tuple(formulation.stages()):
                staged[formulation.name] = stages
        with blame(formulation.name, "outages"):
            outages += formulation.outages(grid)
    if len(staged) > 1:
        raise InputError(f"the formulations {' and '.join(staged)} both set the stages", remedy="Keep one.")
    if sum(outage.probability or 0 for outage in outages) > 1 + 1e-9:
        raise InputError(
            "the outages' probabilities add up to more than 1", remedy="Check the failure rates."
        )
    grid = replace(grid, warnings=(*grid.warnings, *_free_power(study, grid)))
    stages = next(iter(staged.values()), (Stage(),))
    return Problem(study, grid, study.scenarios, physics, tuple(formulations), stages, tuple(outages))


def _free_power(study: Study, grid: Grid) -> list[str]:
    """Checked after shaping, since a formulation may price what the net doesn't."""
    rows = pd.concat([study.net.poly_cost[["et", "element"]], study.net.pwl_cost[["et", "element"]]])
    priced = {f"{table}:{int(index)}" for table, index in rows.itertuples(index=False)}
    dispatched = (u for u in grid.units if u.plant is None and u.profile is None and u.min_mw < u.max_mw)
    free = [unit.name for unit in dispatched if unit.name not in priced and unit.cost == CostCurve()]
    if not free or study.options.economics.operation_weight == 0:
        return []
    more = f" and {len(free) - 5} more" if len(free) > 5 else ""
    return [f"No cost is given, so the power is free: {', '.join(free[:5])}{more}."]
