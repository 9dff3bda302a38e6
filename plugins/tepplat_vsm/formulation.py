"""The `vsm` formulation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from tepplat.plugin import (
    Grid,
    Growth,
    GrowthCriterion,
    InputError,
    Options,
    Physics,
    Report,
    Solution,
    Study,
)
from tepplat_vsm.report import margin_report

if TYPE_CHECKING:
    from tepplat.plugin import ac

_SECTION = "formulations.vsm"


class VsmOptions(Options):
    weight: float = Field(0, ge=0, description="The worth an hour of room for all load to double.")
    min_loading_factor: float = Field(
        0, ge=0, description="The growth that every state must allow: 0.1 is 10% more load."
    )
    shift: Literal["free", "dispatch"] = Field(
        "free", description="As load grows, units take any output, or rise in proportion to their dispatch."
    )
    ac_states: int = Field(100, ge=0, description="Most states that get their AC loadability and nose.")
    ac_limit: Literal["current", "mva"] = Field("current", description="What a rating limits in AC.")


class StabilityMargin(GrowthCriterion):
    """Values or requires room for all loads to grow before a voltage, reactive, thermal or unit limit."""

    name = "vsm"
    Options = VsmOptions

    def __init__(self, options: VsmOptions, study: Study) -> None:
        super().__init__(options, study)
        if not (physics := study.extensions(Physics)[0]).has_voltages:
            raise InputError(
                f"a voltage stability margin needs voltages, and the physics '{physics.name}' has none",
                file=_SECTION,
                remedy='Set model.physics to "linear-ac" or "pwl-ac".',
            )
        buses = study.net.bus.index.tolist()
        self._growth = Growth("load", buses, buses, options.weight, min_factor=options.min_loading_factor)
        self.growths = [self._growth]

    def shape_grid(self, grid: Grid) -> Grid:
        if not self._growth.loads(grid):
            raise InputError(
                "the grid has no load that could grow", file=_SECTION, remedy="Remove the section."
            )
        if not self._growth.suppliers(grid):
            cause = "no unit's output can change, so nothing could supply more load"
            raise InputError(cause, file=_SECTION, remedy="Make some units controllable.")
        return grid

    def report(self, solution: Solution) -> Report:
        in_ac, warnings = self.in_ac(partial(_in_ac, self.options.shift), solution, self.options.ac_states)
        return margin_report(solution, self.table(solution, self._growth), in_ac, warnings)


def _in_ac(shift: Literal["free", "dispatch"], state: ac.AcState) -> tuple[ac.Capability, ac.Nose]:
    return state.loadability(shift), state.nose()
