"""Each project taken out of the plan, and put alone into the grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tepplat import plugin
from tepplat_benefits.appraiser import Appraiser, cost_between, running_cost
from tepplat_benefits.operation import hourly_energy

_COLUMNS = {
    "name": object,
    "annual_cost": float,
    "cost": float,
    "take_out_benefit": float,
    "put_in_benefit": float,
    "benefit_cost_ratio": float,
    "needed": "boolean",
    "needed_for": object,
}
_EFFECTS = {"name": object, "effect": object, "without": float, "with": float, "change": float}


def take_outs(appraiser: Appraiser) -> dict[str, plugin.Solution | None]:
    """The plan without each project: the dearest first, should time run out."""
    plan = appraiser.plan
    order = plan.groupby("name")["annual_cost"].sum().sort_values(ascending=False, kind="stable").index
    return {name: appraiser.cost(plan[plan["name"] != name], "take-out benefits") for name in order}


def project_tables(
    appraiser: Appraiser, without: Mapping[str, plugin.Solution | None]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The benefits and the effects."""
    plan, base = appraiser.plan, appraiser.base
    own = {name: plan[plan["name"] == name] for name in plan["name"]}
    reasons = {
        name: appraiser.explain(plan[plan["name"] != name], solution)
        for name, solution in without.items()
        if solution is not None and solution.objective is None
    }
    has_reference = np.isfinite(running_cost(appraiser.before))
    nothing = running_cost(appraiser.cost(plan.iloc[:0], "") if has_reference else None)
    alone = {name: appraiser.cost(own[name], "put-in benefits") for name in without if has_reference}
    rows, effects, with_all = [], [], _figures(base)
    for name in own:
        other = without[name]
        benefit = running_cost(other) - running_cost(base)
        cost = cost_between(other, base, own[name], base.problem)
        # A state that was left out may need it.
        is_known = name in reasons or (other is not None and not appraiser.is_sampled)
        rows.append(
            (
                name,
                own[name]["annual_cost"].sum(),
                cost,
                benefit,
                nothing - running_cost(alone.get(name)),
                benefit / cost if cost > 0 else np.nan,
                name in reasons if is_known else None,
                reasons.get(name),
            )
        )
        if other is not None and other.objective is not None:
            for effect, value in _figures(other).items():
                if effect in with_all:
                    effects.append((name, effect, value, with_all[effect], with_all[effect] - value))
    return _table(rows, _COLUMNS), _table(effects, _EFFECTS)


def _figures(solution: plugin.Solution) -> dict[str, float]:
    """Energy in a year of the last stage, the objective's accounts, and the means of what plugins report."""
    problem = solution.problem
    figures = problem.yearly(hourly_energy(solution)).iloc[-1].drop("load_mwh").to_dict()
    figures |= {account: cost for account, cost in solution.costs.items() if account != "investment"}
    weights = problem.states["weight"]
    for name, values in solution.values.items():
        if isinstance(values, pd.Series) and len(values) == len(weights):
            figures[f"mean {name}"] = np.average(values, weights=weights)
    return figures


def _table(rows: Sequence[tuple[object, ...]], columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns), dtype=object).astype(columns)
