"""CVaR against sorting, and risk-averse plans against enumeration."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tepplat
import tepplat_cvar
from support import toy_plugins
from support.markets import risk_objective, slow, tail_mean
from support.random_studies import random_toy
from tepplat.testing import check_plugin

METHODS = ["extensive", "decomposition", "duality"]


@cache
def enumerated(seed):
    """Four scenarios of unequal probability, and each plan's cost an hour in each state."""
    toy = random_toy(seed, states=8, candidates=3)
    return toy, {c: [toy.hourly_cost(toy.circuits(c), state) for state in range(8)] for c in toy.plans()}


def objectives(seed, alpha, beta):
    toy, hourly = enumerated(seed)
    return {counts: risk_objective(toy, counts, own, alpha, beta) for counts, own in hourly.items()}


def study_of(toy, alpha, beta, method="auto"):
    return toy.study(method, formulations={"cvar": {"alpha": alpha, "beta": beta}})


def in_hand(probabilities):
    """Scenarios whose costs rise from the first to the last."""
    toy = random_toy(1, states=len(probabilities), candidates=1)
    names, load = list("abcdefghij"[: len(probabilities)]), np.linspace(0.7, 1.3, len(probabilities))
    states = toy.states.assign(scenario=names, probability=probabilities, hours=8760, load=load, wind=0.1)
    return replace(toy, states=states)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [2, *slow(1)])
def test_every_method_finds_the_risk_averse_plan(seed, method):
    toy, averse, neutral = enumerated(seed)[0], objectives(seed, 0.7, 2), objectives(seed, 0.7, 0)
    assert min(averse, key=averse.get) != min(neutral, key=neutral.get)
    result = tepplat.plan(study_of(toy, 0.7, 2, method))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(averse.values()), rel=1e-7)
    assert toy.counts_of(result) == min(averse, key=averse.get)


@pytest.mark.parametrize("alpha", [0.2, 1 - 1e-12, *slow(0, 1e-12, 0.95)])
def test_cvar_is_the_tail_mean_by_sorting(alpha):
    toy, hourly = enumerated(2)
    result = tepplat.plan(study_of(toy, alpha, 0.8))
    assert result.objective == pytest.approx(min(objectives(2, alpha, 0.8).values()), rel=1e-7)
    counts, states = toy.counts_of(result), toy.states
    costs = toy.investment(counts) + (states.hours * hourly[counts]).groupby(states.scenario).sum()
    cvar = tail_mean(costs, states.groupby("scenario").probability.first(), alpha)
    assert result.formulations["cvar"]["cvar"] == pytest.approx(cvar, rel=1e-7)
    assert result.costs["risk"] == pytest.approx(0.8 * cvar, rel=1e-7)


@pytest.mark.parametrize(
    ("probabilities", "alpha", "at_risk", "shares", "worst"),
    [
        ([0.5, 0.3, 0.2], 0.6, 1, [0, 0.5, 0.5], "c"),
        ([0.5, 0.3, 0.2], 0.2, 0, [0.375, 0.375, 0.25], "c"),
        ([0.1] * 10, 0.8, 7, [0] * 8 + [0.5, 0.5], "j"),
        ([0, 0.5, 0.5, 0], 0, 1, [0, 0.5, 0.5, 0], "c"),
    ],
)
def test_var_and_the_tail_by_hand(probabilities, alpha, at_risk, shares, worst):
    toy = in_hand(probabilities)
    result = tepplat.validate(study_of(toy, alpha, 1))
    costs = [8760 * toy.hourly_cost(toy.lines, state) for state in range(len(shares))]
    figures = result.formulations["cvar"]
    assert result.tables["cvar_scenarios"].tail_share.tolist() == pytest.approx(shares)
    assert figures["var"] == pytest.approx(costs[at_risk])
    assert figures["cvar"] == pytest.approx(np.dot(shares, costs))
    assert figures["worst_scenario"] == worst
    assert result.objective == pytest.approx(figures["expected_cost"] + figures["cvar"])


def test_a_sweep_of_beta_runs_from_the_risk_neutral_plan_along_the_frontier():
    toy, betas = enumerated(2)[0], [0, 0.05, 10]
    results = tepplat.sweep(study_of(toy, 0.7, 1), "formulations.cvar.beta", betas)
    neutral = tepplat.plan(toy.study())
    assert results[0].plan.equals(neutral.plan)
    assert results[0].objective == pytest.approx(neutral.objective)
    for beta, result in zip(betas, results, strict=True):
        assert result.objective == pytest.approx(min(objectives(2, 0.7, beta).values()), rel=1e-7)
    expected, cvar = (
        np.diff([r.formulations["cvar"][name] for r in results]) for name in ("expected_cost", "cvar")
    )
    assert expected.min() > -1 and expected.sum() > 1000
    assert cvar.max() < 1 and cvar.sum() < -1000


@pytest.mark.slow
def test_a_scenario_runs_through_all_stages_and_outages():
    formulations = {"cvar": {"alpha": 0.5}, "growth": {}, "losses": {"probability": 0.01}}
    result = tepplat.plan(random_toy(3, candidates=2).study(plugins=[toy_plugins], formulations=formulations))
    figures = result.formulations["cvar"]
    assert result.costs["risk"] == pytest.approx(figures["cvar"])
    assert result.objective == pytest.approx(figures["expected_cost"] + figures["cvar"])
    assert any("no tail" in warning for warning in result.warnings)


def test_one_scenario_is_pointed_out():
    assert any("one scenario" in warning for warning in tepplat.plan(study_of(in_hand([1]), 0.9, 1)).warnings)


@pytest.mark.parametrize(("alpha", "beta", "key"), [(1, 1, "alpha"), (-0.1, 1, "alpha"), (0.5, -1, "beta")])
def test_options_out_of_range_are_refused(alpha, beta, key):
    with pytest.raises(tepplat.InputError, match=f"formulations.cvar.{key}"):
        study_of(in_hand([0.5, 0.5]), alpha, beta)


def test_scenarios_whose_hours_differ_are_refused():
    toy = in_hand([0.5, 0.5])
    toy.states["hours"] = [8760, 4000]
    with pytest.raises(tepplat.InputError, match="'a' has 8,760 hours and 'b' has 4,000"):
        tepplat.plan(study_of(toy, 0.5, 1))


@pytest.mark.slow
def test_it_conforms():
    result = check_plugin(tepplat_cvar, formulations={"cvar": {"alpha": 0.6}})
    assert result.costs["risk"] == pytest.approx(result.formulations["cvar"]["cvar"])
