"""Random mixes of methods, start plans, security modes, losses, integer state variables and plugins."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest

import tepplat
from support.mixes import FIRST_LOSSY_SEED, random_mix
from support.random_studies import VOLL

QUICK = [*range(8), FIRST_LOSSY_SEED]
SEEDS = [seed if seed in QUICK else pytest.param(seed, marks=pytest.mark.slow) for seed in range(160)]
STEP_MW = 0.01


@cache
def enumerated(seed):
    mix = random_mix(seed)
    return mix, {plan: mix.cost(plan) for plan in mix.toy.plans()}


def as_plan(mix, counts):
    return dict(zip(mix.toy.names, counts, strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_passes_the_optimum_from_any_start(seed):
    mix, costs = enumerated(seed)
    best, rng = min(costs.values()), np.random.default_rng(seed)
    methods = ["auto"] if "commit" in mix.formulations else ["extensive", "decomposition", "duality"]
    allowed = sorted((plan for plan in costs if costs[plan] < np.inf), key=costs.get) or list(costs)
    for method in methods:
        for start in (allowed[-1], list(costs)[rng.integers(len(costs))]):
            result = tepplat.plan(mix.study(method), start=as_plan(mix, start))
            if best == np.inf:
                assert result.status == "infeasible"
                return
            assert result.status == "optimal"
            assert (result.objective, result.bound) == pytest.approx((best, best), rel=2e-6)
            assert costs[mix.toy.counts_of(result)] == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_point_of_a_sweep_has_its_own_optimum(seed):
    mix, costs = enumerated(seed)
    budgets = sorted(map(mix.toy.investment, costs))[::3]
    for budget, result in zip(budgets, tepplat.sweep(mix.study(), "economics.budget", budgets), strict=True):
        best = min(cost for plan, cost in costs.items() if mix.toy.investment(plan) <= budget)
        if best == np.inf:
            assert result.status == "infeasible"
        else:
            assert (result.objective, result.bound) == pytest.approx((best, best), rel=2e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_prices_are_finite_differences_and_the_nets_carry_the_planned_flows(seed):
    mix, costs = enumerated(seed)
    counts = min(costs, key=costs.get)
    result = tepplat.validate(mix.study(), as_plan(mix, counts))
    assert result.has_plan == (costs[counts] < np.inf)
    for state in range(len(mix.toy.states)) if result.has_plan else ():
        base = mix.hourly_cost(counts, state)
        steps = STEP_MW * np.eye(len(mix.toy.load_mw))
        right = [(mix.hourly_cost(counts, state, step) - base) / STEP_MW for step in steps]
        prices = result.tables["prices"].query("state == @state").price_per_mwh
        assert prices.tolist() == pytest.approx(right, abs=1e-5 * VOLL)

        net, flows = result.nets.for_dc_flow().net(state), result.tables["flows"].query("state == @state")
        pp.rundcpp(net, numba=False)
        assert net.res_line.p_from_mw.tolist() == pytest.approx(flows.p_mw.tolist(), abs=1e-4)
        of_limit = 100 * net.res_line.loading_percent / net.line.max_loading_percent
        assert of_limit.tolist() == pytest.approx(flows.loading_percent.tolist(), abs=1e-3)
