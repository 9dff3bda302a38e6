"""Every method against the best of all plans."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import tepplat
from support import toy_plugins
from support.random_studies import random_toy

METHODS = ["extensive", "decomposition", "duality"]


def solve(toy, method, formulations=None, **sections):
    return tepplat.plan(toy.study(method, plugins=[toy_plugins], formulations=formulations or {}, **sections))


def assert_finds(best, toy, methods=METHODS, **sections):
    for method in methods:
        result = solve(toy, method, **sections)
        if best == np.inf:
            assert result.status == "infeasible", method
            continue
        assert result.status == "optimal", method
        assert result.objective == pytest.approx(best, rel=1e-6), method
        assert result.bound <= result.objective
        assert sum(result.costs.values()) == pytest.approx(result.objective)
    return result


def levy_cost(toy, counts, price, most_mw=None, steered=False):
    hourly = []
    for state in range(len(toy.states)):
        lp = toy.dispatch_lp(toy.circuits(counts), state)
        limit = {} if steered else {"A_ub": [lp["c"].copy()], "b_ub": [linprog(**lp).fun + 1e-7]}
        lp["c"][0] += price
        lp["bounds"][0] = 0, most_mw or lp["bounds"][0][1]
        answer = linprog(**lp, **limit)
        hourly.append(answer.fun if answer.status == 0 else np.inf)
    return toy.investment(counts) + toy.weights @ hourly


@pytest.mark.parametrize("seed", range(4))
def test_stochastic_studies(seed):
    toy = random_toy(seed, isolated=seed % 3, max_count=1 + seed % 2)
    assert_finds(min(map(toy.cost, toy.plans())), toy)


@pytest.mark.parametrize("seed", range(3))
def test_serving_all_load_as_a_constraint(seed):
    toy = random_toy(seed + 10, isolated=1, states=6)
    best = min(toy.cost(counts, shedding=False) for counts in toy.plans())
    assert_finds(best, toy, model={"load_shedding": False})


@pytest.mark.parametrize("seed", range(3))
def test_adding_a_candidate_never_raises_the_optimum(seed):
    toy = random_toy(seed + 20, candidates=5, isolated=2)
    optima = [solve(replace(toy, candidates=toy.candidates[:count]), "auto").objective for count in (1, 3, 5)]
    assert optima[0] >= optima[1] * (1 - 1e-9) >= optima[2] * (1 - 2e-9)


@pytest.mark.parametrize("seed", [0, 2, 9])
def test_bilevel_studies_whose_relaxation_picks_the_wrong_plan(seed):
    toy = random_toy(seed)
    true = {counts: levy_cost(toy, counts, 70) for counts in toy.plans()}
    relaxed = min(toy.plans(), key=lambda counts: levy_cost(toy, counts, 70, steered=True))
    assert true[relaxed] > min(true.values()) * (1 + 1e-4)
    result = assert_finds(min(true.values()), toy, formulations={"levy": {"price": 70}})
    assert result.solver["mpec_objective"] == pytest.approx(result.objective, rel=1e-5)


def test_a_planners_constraint_rules_out_plans_and_leaves_the_dispatch():
    toy = random_toy(0)
    free = solve(toy, "auto")
    most_mw = free.tables["dispatch"].query("unit == 'gen:0'").p_mw.max() - 5
    best = min(levy_cost(toy, counts, 0, most_mw) for counts in toy.plans())
    assert best > min(levy_cost(toy, counts, 0, most_mw, steered=True) for counts in toy.plans())
    assert_finds(best, toy, formulations={"levy": {"most_mw": most_mw}})


def test_too_small_a_dual_bound_is_widened_or_reported():
    toy = random_toy(0)
    result = solve(toy, "duality", {"levy": {"price": 70}}, solver={"dual_bound": 1e-3})
    assert result.objective == pytest.approx(
        min(levy_cost(toy, counts, 70) for counts in toy.plans()), rel=1e-6
    )
    assert result.solver.get("dual_bound_widenings") or any("duals" in warning for warning in result.warnings)


def test_a_term_over_scenario_totals():
    toy = random_toy(5, states=6)

    def cost(counts):
        hourly = [toy.hourly_cost(toy.circuits(counts), state) for state in range(6)]
        totals = (toy.states.hours * hourly).groupby(toy.states.scenario).sum()
        return toy.cost(counts) + toy.investment(counts) + totals.max()

    assert_finds(min(map(cost, toy.plans())), toy, formulations={"worst": {}})


def outage_costs(toy, counts, shedding):
    """A row for each circuit that could be lost: a candidate's that isn't built changes nothing."""
    circuits = toy.circuits(counts)
    cases = [circuits[:lost] + circuits[lost + 1 :] for lost in range(len(circuits))]
    cases += [circuits] * (sum(candidate[5] for candidate in toy.candidates) - sum(counts))
    return np.array([[toy.hourly_cost(case, s, shedding) for s in range(len(toy.states))] for case in cases])


@pytest.mark.parametrize("seed", range(3))
def test_outages_that_must_be_survived(seed):
    toy = random_toy(seed + 30, states=2)
    plans = sorted(toy.plans(), key=toy.cost)
    secure = (toy.cost(counts) for counts in plans if np.isfinite(outage_costs(toy, counts, False)).all())
    assert_finds(next(secure, np.inf), toy, formulations={"losses": {}})


def test_outages_with_probabilities():
    toy = random_toy(7, states=2, candidates=3, isolated=1)

    def cost(counts):
        extra = outage_costs(toy, counts, True) @ toy.weights - (toy.cost(counts) - toy.investment(counts))
        return toy.cost(counts) + 0.02 * extra.sum()

    assert_finds(min(map(cost, toy.plans())), toy, formulations={"losses": {"probability": 0.02}})


def test_stages():
    toy = random_toy(8, states=2)
    early, late = (replace(toy, states=toy.states.assign(load=toy.states.load * f)) for f in (0.7, 1.2))
    first, second = ({counts: stage.cost(counts) for counts in toy.plans()} for stage in (early, late))
    best = min(2 * first[a] + second[b] for a, b in product(first, second) if np.less_equal(a, b).all())
    assert_finds(best, toy, formulations={"growth": {}})


def test_many_states_are_aggregated_with_a_valid_bound():
    toy = random_toy(9, states=120, candidates=2)
    best = min(map(toy.cost, toy.plans()))
    loose = solve(toy, "decomposition", solver={"gap": 0.02})
    assert loose.solver["mean_states"] < 60
    assert loose.bound <= best * (1 + 1e-9) <= loose.objective * (1 + 2e-9)
    assert_finds(best, toy, ["decomposition"])


def test_states_whose_prices_differ_are_not_aggregated():
    toy = random_toy(9, states=40, candidates=2)

    def cost(counts):
        lps = [toy.dispatch_lp(toy.circuits(counts), state) for state in range(40)]
        for lp, wind in zip(lps, toy.states.wind, strict=True):
            lp["c"][0] += 90 * wind
        return toy.investment(counts) + toy.weights @ [linprog(**lp).fun for lp in lps]

    result = assert_finds(min(map(cost, toy.plans())), toy, ["decomposition"], formulations={"surcharge": {}})
    assert result.solver["mean_states"] == toy.states.wind.nunique()


def test_integer_variables_in_states():
    toy = random_toy(2, states=2, candidates=3)

    def hourly(counts, state, limits):
        lp = toy.dispatch_lp(toy.circuits(counts), state)
        lp["bounds"][1] = limits
        answer = linprog(**lp)
        return answer.fun if answer.status == 0 else np.inf

    def cost(counts):
        least = [min(hourly(counts, state, limits) for limits in [(0, 0), (100, 120)]) for state in range(2)]
        return toy.investment(counts) + toy.weights @ least

    assert_finds(min(map(cost, toy.plans())), toy, ["auto"], formulations={"commitment": {}})
    with pytest.raises(tepplat.InputError, match="integer variables"):
        solve(toy, "decomposition", {"commitment": {}})


def plant_costs(toy, capacities, cost):
    return {
        (counts, mw): cost(replace(toy, units=[*toy.units, (2, mw, 0, True)]), counts) + 60_000 * mw
        for counts, mw in product(toy.plans(), capacities)
    }


def wind_site(**columns):
    site = {"name": "site", "bus": 2, "max_mw": 150, "annual_cost_per_mw": 60_000, "profile": "wind"}
    return pd.DataFrame([site | columns])


@pytest.mark.parametrize("price", [0, 70])
def test_plants_in_blocks(price):
    toy = random_toy(1, candidates=2)
    costs = plant_costs(toy, range(0, 151, 30), lambda own, counts: levy_cost(own, counts, price))
    assert_finds(
        min(costs.values()), toy, plants=wind_site(block_mw=30), formulations={"levy": {"price": price}}
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("price", [0, 70])
def test_continuous_plants_are_no_worse_than_a_grid_of_sizes_and_truly_costed(price, method):
    toy = random_toy(1, candidates=2)
    best = min(
        plant_costs(toy, range(0, 151, 50), lambda own, counts: levy_cost(own, counts, price)).values()
    )
    result = solve(toy, method, {"levy": {"price": price}}, plants=wind_site())
    built_mw = result.plan.capacity_mw.sum()
    true = plant_costs(toy, [built_mw], lambda own, counts: levy_cost(own, counts, price))
    assert result.objective == pytest.approx(true[toy.counts_of(result), built_mw], rel=1e-6)
    assert result.bound <= result.objective <= best * (1 + 1e-6)
    assert result.status == "optimal" or price


def test_a_budget():
    toy = random_toy(4)
    budget = 0.6 * toy.investment(min(toy.plans(), key=toy.cost))
    best = min(toy.cost(counts) for counts in toy.plans() if toy.investment(counts) <= budget)
    assert_finds(best, toy, economics={"budget": budget})


def test_a_budget_on_circuits_holds_to_the_last_unit_of_money():
    toy = random_toy(4)
    budget = toy.investment(min(toy.plans(), key=toy.cost)) - 1
    best = min(toy.cost(counts) for counts in toy.plans() if toy.investment(counts) <= budget)
    assert_finds(best, toy, economics={"budget": budget})
