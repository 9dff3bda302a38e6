"""The market's plans, dispatches and prices against an independent clearing of every plan."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tepplat
import tepplat_market
from support.markets import WIND, random_market, slow
from tepplat.testing import check_plugin, tiny_study

METHODS = ["extensive", "decomposition", "duality"]
#: Here a planner who could steer the dispatch would build another plan.
MISLEADING_SEED = 7


@cache
def enumerated(seed):
    market = random_market(seed, load_factor=1.5, candidates=3, isolated=int(seed == 2))
    return market, market.objectives()


@pytest.fixture(scope="module")
def scarce():
    """A market that sheds load, turns bids down and curtails wind, with its result."""
    market = random_market(MISLEADING_SEED, load_factor=2.5, candidates=3, states=6)
    result = tepplat.plan(market.study())
    return market, result, market.toy.counts_of(result)


def assert_is_best(result, toy, objectives):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(objectives.values()), rel=1e-7)
    assert result.objective == pytest.approx(objectives[toy.counts_of(result)], rel=1e-7)
    if result.solver["method"] == "duality":
        assert result.solver["mpec_objective"] == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [2, MISLEADING_SEED, *slow(0, 1, 3, 5, 9, 11)])
def test_every_method_finds_the_best_plan(seed, method):
    market, objectives = enumerated(seed)
    assert_is_best(tepplat.plan(market.study(method)), market.toy, objectives)


def test_curtailment_cost_in_the_dispatch_would_change_the_plan():
    market, true = enumerated(MISLEADING_SEED)
    steered = market.objectives(steered=True)
    assert true[min(steered, key=steered.get)] > min(true.values()) + 1e6


@pytest.mark.parametrize("dual_bound", [1e-6, 3000, *slow(1, 100, 1000)])
def test_too_small_a_dual_bound_never_loses_the_optimum_in_silence(dual_bound):
    market, objectives = enumerated(MISLEADING_SEED)
    result = tepplat.plan(market.study("duality", solver={"dual_bound": dual_bound}))
    best = min(objectives.values())
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.bound <= best + 1e-7 * abs(best)
    is_warned = any("limit on its duals" in warning for warning in result.warnings)
    assert is_warned or result.solver["mpec_objective"] == pytest.approx(best, rel=1e-6)
    assert is_warned or result.solver["dual_bound"] > dual_bound


@pytest.mark.parametrize("method", ["extensive", *slow("decomposition", "duality")])
def test_the_budget_holds(method):
    market, objectives = enumerated(MISLEADING_SEED)
    toy = market.toy
    budget = toy.investment(min(objectives, key=objectives.get)) - 1
    affordable = {counts: cost for counts, cost in objectives.items() if toy.investment(counts) <= budget}
    assert_is_best(tepplat.plan(market.study(method, economics={"budget": budget})), toy, affordable)


@pytest.mark.parametrize("min_share", [0, 0.6, 1])
@pytest.mark.slow
def test_minimum_demand(min_share):
    market = replace(random_market(1, load_factor=2.5, candidates=2, states=2), min_share=min_share)
    assert_is_best(tepplat.plan(market.study()), market.toy, market.objectives())


@pytest.mark.parametrize("seed", [8, *slow(7, 9)])
def test_atc_market_and_cvar_together(seed):
    market = random_market(seed, load_factor=1.5, candidates=3)
    buses = [unit[0] for unit in market.toy.units]
    market.transfer = {"source": buses[:2], "sink": buses[2:3], "weight": 1000}
    risk = {"alpha": 0.6, "beta": 3}
    objectives = market.objectives(**risk)
    for method in METHODS:
        result = tepplat.plan(market.study(method, {"cvar": risk}))
        assert_is_best(result, market.toy, objectives)
        assert all(result.costs[account] for account in ("atc", "curtailment", "risk"))


def test_each_dispatch_is_an_optimum_of_the_market_alone(scarce):
    market, result, counts = scarce
    states = result.tables["market_states"]
    assert states.unserved_mw.max() > 1 and states.wind_curtailed_mw.max() > 1
    for state, dispatch in result.tables["dispatch"].groupby("state"):
        lp, cost, outputs, _ = market.clearing(counts, state)
        best = lp.minimise(cost)
        lp.equal += [(dict.fromkeys(own, 1), p_mw) for own, p_mw in zip(outputs, dispatch.p_mw, strict=True)]
        assert lp.minimise(cost) == pytest.approx(best, rel=1e-7)
        assert states.welfare_per_h[state] == pytest.approx(-best, rel=1e-7)


def test_prices_match_finite_differences(scarce):
    market, result, counts = scarce
    prices, step_mw = result.tables["prices"], 1e-3
    assert prices.price_per_mwh.round(3).nunique() > 10
    costs = [market.market_cost(counts, state) for state in range(len(market.toy.states))]
    for row in prices.itertuples():
        slope = (market.market_cost(counts, row.state, {row.bus: step_mw}) - costs[row.state]) / step_mw
        assert row.price_per_mwh == pytest.approx(slope, abs=1e-3)


def test_curtailment_cost_moves_neither_dispatch_nor_prices(scarce):
    market, result, counts = scarce
    ignored = tepplat.validate(replace(market, curtailment_cost=0).study(), result.plan)
    for table, column in (("dispatch", "p_mw"), ("prices", "price_per_mwh")):
        np.testing.assert_allclose(ignored.tables[table][column], result.tables[table][column], atol=1e-6)
    assert result.objective == pytest.approx(ignored.objective + result.costs["curtailment"])
    states = range(len(market.toy.states))
    assert any(
        market.planner_cost(counts, s, steered=True) < market.planner_cost(counts, s) - 1 for s in states
    )


def test_the_figures_add_up(scarce):
    market, result, counts = scarce
    figures, weights = result.formulations["market"], market.toy.weights
    output_mwh = weights @ result.tables["dispatch"].p_mw.to_numpy().reshape(len(weights), -1)
    available_mwh = weights @ [market.available_mw(state) for state in range(len(weights))]
    prices = result.tables["prices"].price_per_mwh.to_numpy().reshape(len(weights), -1)
    mean = weights @ prices.mean(axis=1) / 8760
    shedding = result.tables["shedding"]
    highest_bid = [max(price for load, _, price in market.bids if load == bus) for bus in shedding.bus]
    shed_mwh = weights[shedding.state] * shedding.shed_mw
    expected = {
        "welfare": -weights @ [market.market_cost(counts, state) for state in range(len(weights))],
        "consumption_mwh": output_mwh.sum(),
        "conventional_mwh": output_mwh[:WIND].sum(),
        "wind_available_mwh": available_mwh,
        "wind_used_mwh": output_mwh[WIND],
        "wind_utilisation_percent": 100 * output_mwh[WIND] / available_mwh,
        "curtailment_cost": 150 * (available_mwh - output_mwh[WIND]),
        "unserved_mwh": shed_mwh.sum(),
        "unserved_cost": 10 * shed_mwh @ highest_bid,
        "price_mean_per_mwh": mean,
        "price_std_per_mwh": np.sqrt(weights @ ((prices - mean) ** 2).mean(axis=1) / 8760),
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert result.costs["shedding"] == pytest.approx(figures["unserved_cost"])
    paid = market.toy.investment(counts) + figures["curtailment_cost"]
    assert result.objective == pytest.approx(paid - figures["welfare"])


def test_without_tables_it_plans_as_the_base_model_does():
    toy = random_market(3, candidates=2).toy
    result = tepplat.plan(toy.study(formulations={"market": {}}))
    assert result.objective == pytest.approx(min(map(toy.cost, toy.plans())), rel=1e-7)


@pytest.mark.slow
def test_the_demand_factor_scales_every_bid():
    market = random_market(4, candidates=2, states=2)
    grown = replace(market, toy=replace(market.toy, states=market.toy.states.eval("load = 1.4 * load")))
    results = tepplat.sweep(market.study(), "formulations.market.demand_factor", [1, 1.4])
    for result, own in zip(results, (market, grown), strict=True):
        assert_is_best(result, own.toy, own.objectives())


@pytest.mark.slow
def test_many_states_are_averaged_with_a_valid_bound():
    market = random_market(MISLEADING_SEED, load_factor=1.5, candidates=1, states=60)
    best = min(market.objectives().values())
    result = tepplat.plan(market.study("decomposition", solver={"gap": 0.02}))
    assert result.solver["mean_states"] < 60
    assert result.bound - 1 <= best <= result.objective + 1


def test_a_candidate_wind_farm_counts_as_built():
    study = tiny_study(formulations={"market": {"curtailment_cost": 40}})
    figures = tepplat.validate(study, {"wind": 50}).formulations["market"]
    states = study.scenarios
    assert figures["wind_available_mwh"] == pytest.approx(
        50 * (states.probability * states.hours) @ states.wind
    )


@pytest.mark.slow
def test_it_conforms():
    result = check_plugin(tepplat_market, formulations={"market": {"curtailment_cost": 40}})
    assert result.formulations["market"]["supply_cost"] == pytest.approx(result.costs["operation"])
