"""A plan's expected unserved energy, over as many outages as can be tried."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from tepplat.plugin import Chart, Outage, Planner, Report, Solution
from tepplat_security.assets import Asset
from tepplat_security.listing import Loss, names
from tepplat_security.options import SecurityOptions
from tepplat_security.probabilities import exact_probabilities, gravest

_EVALUATED_AT_ONCE = 10_000
_CHARTED = 15
_NOTABLE_PROBABILITY = 0.01


def reliability_report(
    solution: Solution, planner: Planner, shares: Mapping[Asset, float], options: SecurityOptions
) -> Report:
    """The figures are a year's. With several stages, the summary holds those of the worst."""
    by_stage = [
        exact_probabilities({a: u for a, u in shares.items() if a.is_in_service(built)}, options.order)
        for _, built in solution.built.iterrows()
    ]
    energy_mwh, warnings = _unserved_if_lasting(solution, planner, by_stage[-1], options)
    intact_mwh = _yearly(solution, solution.values["shed_mw"].sum(axis=1))
    planned = {o.name: o.probability for o in solution.problem.outages if o.probability is not None}
    stage_rows, outage_rows = [], []
    for number, (stage, chances) in enumerate(zip(solution.problem.stages, by_stage, strict=True)):
        tried = {name: p for loss, p in chances.items() if (name := _name(loss)) in energy_mwh}
        added_mwh = energy_mwh.loc[number] - intact_mwh[number]
        all_in = pd.Series([1 - u for a, u in shares.items() if a.is_in_service(solution.built.iloc[number])])
        stage_rows.append(
            {
                "year": stage.year,
                "expected_unserved_mwh": intact_mwh[number] + sum(p * added_mwh[n] for n, p in tried.items()),
                "planned_unserved_mwh": intact_mwh[number]
                + sum(p * added_mwh[n] for n, p in planned.items()),
                "probability_left_out": max(0.0, 1 - all_in.prod() - sum(tried.values())),
                "outages_evaluated": len(tried),
            }
        )
        outage_rows += [
            (stage.year, name, p, name in planned, p * energy_mwh.at[number, name])
            for name, p in tried.items()
        ]
    columns = ["year", "outage", "probability", "is_planned_for", "expected_unserved_mwh"]
    return _report(solution, pd.DataFrame(stage_rows), pd.DataFrame(outage_rows, columns=columns), warnings)


def _report(solution: Solution, stages: pd.DataFrame, outages: pd.DataFrame, warnings: list[str]) -> Report:
    worst = stages.drop(columns="year").to_dict("records")[stages.expected_unserved_mwh.argmax()]
    year = solution.problem.stages[stages.expected_unserved_mwh.argmax()].year
    headline = (
        f"{worst['expected_unserved_mwh']:,.1f} MWh a year expected unserved"
        f"{'' if year is None else f' in the worst stage ({year})'}, "
        f"over {worst['outages_evaluated']:,} outages; probability left out {worst['probability_left_out']:.2g}"
    )
    outages = outages.sort_values("expected_unserved_mwh", ascending=False, kind="stable", ignore_index=True)
    gravest_rows = outages if year is None else outages[outages.year == year]
    gravest_rows = gravest_rows[gravest_rows.expected_unserved_mwh > 1e-9].head(_CHARTED)
    chart = Chart(
        "Outages with most expected unserved energy", "bar", "gravest", "outage", "expected_unserved_mwh"
    )
    return Report(
        headline,
        worst,
        {"stages": stages, "outages": outages, "gravest": gravest_rows},
        [chart] if len(gravest_rows) else [],
        [*warnings, *_caveats(solution, stages)],
    )


def _caveats(solution: Solution, stages: pd.DataFrame) -> list[str]:
    problem, caveats = solution.problem, []
    missed_mwh = stages.expected_unserved_mwh - stages.planned_unserved_mwh
    price = problem.study.options.economics.value_of_lost_load
    missed_cost = price * missed_mwh @ [stage.weight for stage in problem.stages]
    if missed_cost > max(problem.study.options.solver.gap, 1e-4) * abs(solution.objective or 0.0):
        caveats.append(
            f"The outages that the plan was not made on add {missed_cost:,.0f} of shedding, "
            "which the objective leaves out. Raise formulations.security.max_double_outages to plan for more."
        )
    if (left_out := stages.probability_left_out.max()) > _NOTABLE_PROBABILITY:
        caveats.append(
            f"Outages with {left_out:.1%} of the probability were not evaluated and count "
            "as the intact grid, so the true unserved energy may be much higher."
        )
    return caveats


def _unserved_if_lasting(
    solution: Solution, planner: Planner, chances: Mapping[Loss, float], options: SecurityOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The energy that each outage would leave unserved if it lasted a year, with a row a stage."""
    problem = solution.problem
    untried = {loss: p for loss, p in chances.items() if _name(loss) not in solution.outage_shed_mw}
    chosen = gravest(untried, options.max_evaluations // len(problem.states))
    size = max(_EVALUATED_AT_ONCE // len(problem.states), 1)
    energy, warnings = [_yearly(solution, solution.outage_shed_mw)], []
    for first in range(0, len(chosen), size):
        planner.progress.step("Trying the plan on further outages", first, len(chosen))
        batch: Sequence[Outage] = [
            Outage(names(loss), untried[loss], options.emergency_rating_factor)
            for loss in chosen[first : first + size]
        ]
        tried = planner.evaluate(replace(problem, outages=tuple(batch)), solution.plan)
        if tried.plan is None:
            warnings = ["Some further outages can't be met even by shedding load; their batch is left out."]
        else:
            energy.append(_yearly(solution, tried.outage_shed_mw))
    return pd.concat(energy, axis=1), warnings


def _yearly(solution: Solution, shed_mw: pd.DataFrame | pd.Series) -> pd.DataFrame:
    states = solution.problem.states
    return shed_mw.clip(lower=0).mul(states.probability * states.hours, axis=0).groupby(states.stage).sum()


def _name(loss: Loss) -> str:
    return Outage(names(loss)).name
