"""Plans and transfer capabilities against the enumeration of all plans with independent LPs."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

import tepplat
from support import toy_plugins
from support.random_studies import random_toy
from support.transfers import areas, objective, plan_figures
from tepplat.plugin import Formulation, hookimpl


@cache
def toy_of(seed, candidates=3):
    return random_toy(seed, candidates=candidates, states=2)


@cache
def figures(seed, **rule):
    toy = toy_of(seed)
    return {counts: plan_figures(toy, counts, **areas(toy), **rule) for counts in toy.plans()}


def objectives(seed, weight, **rule):
    weights = toy_of(seed).weights
    return {
        counts: cost - weight * weights @ factors
        for counts, (cost, factors, _) in figures(seed, **rule).items()
    }


def study(toy, method="auto", sections=None, **options):
    return toy.study(method, formulations={"atc": areas(toy) | options}, **sections or {})


def assert_optimum(result, best):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert sum(result.costs.values()) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "weight", "methods"),
    [(0, 3000, ["decomposition", "duality", "extensive"]), (3, 30_000, ["decomposition"])],
)
def test_the_planner_cannot_steer_the_dispatch(seed, weight, methods):
    toy, true = toy_of(seed), objectives(seed, weight)
    steered = objectives(seed, weight, steered_at=weight)
    assert true[min(steered, key=steered.get)] > min(true.values()) + 1e4
    for method in methods:
        result = tepplat.plan(study(toy, method, weight=weight))
        assert_optimum(result, min(true.values()))
        _, _, transfers_mw = figures(seed)[toy.counts_of(result)]
        assert result.tables["atc_states"].atc_mw.to_numpy() == pytest.approx(transfers_mw, abs=1e-4)


def test_the_dispatch_rule_is_exact_although_its_relaxation_prefers_another_plan():
    toy, true, free = toy_of(6), objectives(6, 3000, shift="dispatch"), objectives(6, 3000)
    assert min(true, key=true.get) != min(free, key=free.get)
    result = tepplat.plan(study(toy, weight=3000, shift="dispatch"))
    assert_optimum(result, min(true.values()))
    _, _, transfers_mw = figures(6, shift="dispatch")[toy.counts_of(result)]
    assert result.tables["atc_states"].atc_mw.to_numpy() == pytest.approx(transfers_mw, abs=1e-4)
    assert all(true[counts] >= free[counts] - 1 for counts in true)


def test_sink_units_that_rebalance_allow_more():
    toy = toy_of(3)
    held, traded = (plan_figures(toy, (0, 0, 0), **areas(toy), rebalance=flag)[2] for flag in (False, True))
    assert traded.sum() > held.sum() + 1
    result = tepplat.validate(study(toy, sink_units="rebalance"))
    assert result.tables["atc_states"].atc_mw.to_numpy() == pytest.approx(traded, abs=1e-4)


def test_cost_and_capability_rise_with_the_weight_from_the_base_plan():
    toy = toy_of(8)
    results = tepplat.sweep(study(toy), "formulations.atc.weight", [0, 500, 3000])
    assert {result.status for result in results} == {"optimal"}
    assert results[0].objective == pytest.approx(min(map(toy.cost, toy.plans())))
    for figure in ("mean_factor", "cost"):
        values = [result.formulations["atc"][figure] for result in results]
        assert all(later >= earlier * (1 - 1e-9) for earlier, later in pairwise(values))
        assert values[-1] > values[0]


@pytest.mark.parametrize(("seed", "shift"), [(5, "free"), (6, "dispatch")])
def test_a_floor_counts_after_the_margins(seed, shift):
    toy, table = toy_of(seed), figures(seed, shift=shift)
    floor_mw = 0.99 * max(transfers_mw.min() for *_, transfers_mw in table.values())
    best = min(cost for cost, _, transfers_mw in table.values() if transfers_mw.min() >= floor_mw)
    assert best > min(cost for cost, *_ in table.values())
    margins = {"reliability_margin_mw": floor_mw / 4, "benefit_margin_mw": floor_mw / 4}
    result = tepplat.plan(study(toy, shift=shift, min_mw=floor_mw / 2, **margins))
    assert_optimum(result, best)
    least_mw = table[toy.counts_of(result)][2].min()
    assert result.formulations["atc"]["min_mw"] == pytest.approx(least_mw - floor_mw / 2)


def test_a_floor_that_no_plan_meets_is_named():
    result = tepplat.plan(study(toy_of(5), min_mw=400))
    assert result.status == "infeasible"
    assert "'atc'" in result.infeasibility["message"]


def test_several_transfers_each_start_from_the_dispatch():
    toy = toy_of(2)
    source, sink = areas(toy).values()
    transfers = [{"name": "near", "sink": sink[:1], "weight": 500}, {"sink": sink[1:]}]

    def both(counts):
        _, factors, _ = plan_figures(toy, counts, source, sink[:1])
        return objective(toy, counts, 2000, source, sink[1:]) - 500 * toy.weights @ factors

    result = tepplat.plan(study(toy, weight=2000, transfers=transfers))
    assert_optimum(result, min(map(both, toy.plans())))
    assert list(result.formulations["atc"]["transfers"]) == ["near", "transfer 2"]


def wind_site(toy, **columns):
    site = {
        "name": "site",
        "bus": toy.units[0][0],
        "max_mw": 80,
        "annual_cost_per_mw": 6e4,
        "profile": "wind",
    }
    return {"plants": pd.DataFrame([site | columns])}


def with_wind(toy, mw):
    return replace(toy, units=[*toy.units, (toy.units[0][0], mw, 0, True)])


def wind_objective(toy, counts, mw, **rule):
    return objective(with_wind(toy, mw), counts, 3000, **areas(toy), **rule) + 6e4 * mw


@pytest.mark.parametrize("shift", ["free", "dispatch"])
def test_lines_and_blocks_of_wind_are_planned_together(shift):
    toy = toy_of(6, candidates=1)
    best = min(wind_objective(toy, *plan, shift=shift) for plan in product(toy.plans(), (0, 40, 80)))
    assert_optimum(
        tepplat.plan(study(toy, "auto", wind_site(toy, block_mw=40), weight=3000, shift=shift)), best
    )


def test_continuous_wind_under_the_dispatch_rule_has_a_true_cost_and_a_valid_bound():
    toy = toy_of(6, candidates=1)
    result = tepplat.plan(study(toy, "auto", wind_site(toy), weight=3000, shift="dispatch"))
    true = wind_objective(toy, toy.counts_of(result), result.plan.capacity_mw.sum(), shift="dispatch")
    assert result.objective == pytest.approx(true, rel=1e-6)
    sizes = product(toy.plans(), (0, 40, 80))
    assert result.bound <= min(wind_objective(toy, *plan, shift="dispatch") for plan in sizes)


def test_a_floor_holds_in_the_intact_grid_and_likely_outages_count_in_the_objective():
    toy = replace(toy_of(2), candidates=[])
    _, _, intact_mw = plan_figures(toy, (), **areas(toy))
    outages = [replace(toy, lines=toy.lines[:lost] + toy.lines[lost + 1 :]) for lost in range(5)]
    assert min(plan_figures(case, (), **areas(toy))[2].min() for case in outages) < intact_mw.min() - 1
    values = [objective(case, (), 3000, **areas(toy)) for case in (toy, *outages)]
    atc = areas(toy) | {"weight": 3000, "min_mw": intact_mw.min() - 1}
    own = toy.study(plugins=[toy_plugins], formulations={"atc": atc, "losses": {"probability": 0.02}})
    assert tepplat.validate(own).objective == pytest.approx(np.dot([0.9, *[0.02] * 5], values))
    with pytest.raises(tepplat.InputError, match="outages that have probabilities"):
        tepplat.plan(own.with_overrides({"formulations.atc.shift": "dispatch"}))


class Hurried(Formulation):
    """Ends the search for ATC at once, with nothing built."""

    name = "hurried"

    def wrap_solve(self, problem, planner):
        if any(formulation.name == "atc" for formulation in problem.formulations):
            return planner.evaluate(problem, {})
        return planner.solve(problem)


def test_a_search_cut_short_is_no_worse_than_the_base_plan():
    toy = toy_of(0)
    plugin = type("Plugin", (), {"tepplat_formulations": hookimpl(lambda self: [Hurried])})()
    result = tepplat.plan(
        toy.study(plugins=[plugin], formulations={"atc": areas(toy) | {"weight": 3000}, "hurried": {}})
    )
    base = min(toy.plans(), key=toy.cost)
    assert any(base)
    assert (result.objective, result.bound) == (pytest.approx(objectives(0, 3000)[base]), None)
