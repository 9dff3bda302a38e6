"""An emissions cap for tepplat."""

import pyomo.environ as pyo
from pydantic import Field

from tepplat import plugin


class Emissions(plugin.Formulation):
    """Cap what the generators emit in every hour."""

    name = "emissions"

    class Options(plugin.Options):
        t_per_mwh: dict[str, float] = Field(min_length=1, description="Rates by unit, such as `gen:0`.")
        max_t_per_h: float = Field(ge=0, description="The cap on all units together.")

    def build_state(self, state: plugin.State) -> None:
        block = state.operator
        block.t_per_h = pyo.Var(bounds=(None, self.options.max_t_per_h))
        emitted = sum(rate * state.output(name) for name, rate in self.options.t_per_mwh.items())
        block.total = pyo.Constraint(expr=block.t_per_h == emitted)
        state.report("emissions_t_per_h", block.t_per_h)

    def report(self, solution: plugin.Solution) -> plugin.Report:
        t_per_year = solution.problem.yearly(solution.values["emissions_t_per_h"]).max()
        return plugin.Report(f"{t_per_year:,.0f} t a year", {"t_per_year": t_per_year})


@plugin.hookimpl
def tepplat_formulations() -> list[type[plugin.Formulation]]:
    return [Emissions]
