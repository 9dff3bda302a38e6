"""Risk over whole scenarios: minimise `E[C] + beta x CVaR`."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pydantic import Field

from tepplat import plugin

# Hours typed to two decimals are meant to be equal.
_HOURS_ROUNDING = 1e-4
_PROBABILITY_ROUNDING = 1e-12


class Cvar(plugin.Formulation):
    """Weigh the mean cost of the worst scenarios beside the expected cost."""

    name = "cvar"

    class Options(plugin.Options):
        alpha: float = Field(
            0.95, ge=0, lt=1, description="CVaR is the mean cost of the worst `1 - alpha` of probability."
        )
        beta: float = Field(
            1.0, ge=0, description="Weight of CVaR beside the expected cost; 0 only reports it."
        )

    def __init__(self, options: Options, study: plugin.Study) -> None:
        super().__init__(options, study)
        _require_equal_hours(study.scenarios if study.full_scenarios is None else study.full_scenarios)

    def build_risk(self, investment: plugin.Investment) -> None:
        alpha, beta = self.options.alpha, self.options.beta
        if beta == 0:
            return
        cost = investment.scenario_cost
        probability = {scenario: p for scenario, p in investment.probability.items() if p > 0}
        if alpha == 0:  # the threshold below would have no least value
            investment.add_cost("risk", beta * sum(p * cost[s] for s, p in probability.items()))
            return
        block = investment.block
        block.threshold = pyo.Var()
        block.excess = pyo.Var(list(probability), bounds=(0, None))
        block.tail = pyo.Constraint(
            list(probability), rule=lambda _, s: block.excess[s] >= cost[s] - block.threshold
        )
        # No scenario can be more than the whole tail. The cap keeps an alpha near 1 well scaled.
        excess = sum(min(1.0, p / (1 - alpha)) * block.excess[s] for s, p in probability.items())
        investment.add_cost("risk", beta * (block.threshold + excess))

    def report(self, solution: plugin.Solution) -> plugin.Report:
        alpha = self.options.alpha
        table = _ranked(solution, alpha)
        expected, cvar = float(table.probability @ table.cost), float(table.tail_share @ table.cost)
        reaches_alpha = (
            table.probability.cumsum() >= min(alpha, table.probability.sum()) - _PROBABILITY_ROUNDING
        )
        var = float(table.cost[reaches_alpha & (table.probability > 0)].iloc[0])
        marks = {"expected": expected, "VaR": var, "CVaR": cvar}
        return plugin.Report(
            f"the worst {100 * (1 - alpha):.10g}% of outcomes cost {plugin.money(cvar)} on average, "
            f"against {plugin.money(expected)} expected",
            {"expected_cost": expected, "var": var, "cvar": cvar, "worst_scenario": _worst(table)},
            {"scenarios": table},
            [
                plugin.Chart(
                    "Scenario costs and their tail", "bar", "scenarios", "scenario", "cost", "part", marks
                )
            ],
            _warnings(solution, table),
        )


def _require_equal_hours(scenarios: pd.DataFrame) -> None:
    hours = scenarios.groupby("scenario", sort=False).hours.sum()
    if hours.max() - hours.min() > _HOURS_ROUNDING * hours.max():
        raise plugin.InputError(
            f"cvar compares whole scenarios, but '{hours.idxmax()}' has {hours.max():,g} hours and "
            f"'{hours.idxmin()}' has {hours.min():,g}",
            file=scenarios.attrs.get("file"),
            column="hours",
            remedy="Give every scenario the same total hours, and weigh scenarios with `probability`.",
        )


def _ranked(solution: plugin.Solution, alpha: float) -> pd.DataFrame:
    """The scenarios from cheapest to dearest, with each one's share of the tail."""
    probability = solution.problem.scenarios.groupby("scenario", sort=False).probability.first()
    table = probability.to_frame().assign(cost=solution.scenario_costs).reset_index()
    table = table.sort_values("cost", kind="stable", ignore_index=True)
    filled = np.minimum(table.probability[::-1].cumsum() / (1 - alpha), 1.0)
    share = filled.diff().fillna(filled)
    return table.assign(tail_share=share, part=share.gt(1e-9).map({True: "tail", False: "rest"}))


def _worst(table: pd.DataFrame) -> str:
    return str(table.scenario[table.probability > 0].iloc[-1])


def _warnings(solution: plugin.Solution, table: pd.DataFrame) -> list[str]:
    if (table.probability > 0).sum() == 1:
        return [
            "cvar: there is one scenario, so CVaR is its cost. Periods of a year are no risk; add scenarios."
        ]
    if any(outage.probability for outage in solution.problem.outages):
        return ["cvar: outages count at their mean cost within each scenario, so they add no tail."]
    return []


@plugin.hookimpl
def tepplat_formulations() -> list[type[plugin.Formulation]]:
    return [Cvar]
