"""`multistage` with each other formulation, against enumeration of all build sequences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tepplat
from support.outages import preventive_cost, survives
from support.random_studies import random_toy
from support.stages import LOAD_FACTORS, TWO_STAGES, WEIGHTS, grown, least_present_value, sequences


def planned(toy, foresight="perfect", **others):
    return tepplat.plan(
        toy.study(formulations={"multistage": TWO_STAGES | {"foresight": foresight}, **others})
    )


@pytest.fixture(scope="module")
def light_toy():
    toy = random_toy(0, candidates=3, states=2)
    candidates = [(*circuit, 10 * cost, count) for *circuit, cost, count in toy.candidates]
    return replace(toy, candidates=candidates, load_mw=[0.75 * mw for mw in toy.load_mw])


@pytest.mark.parametrize("mode", ["corrective", pytest.param("preventive", marks=pytest.mark.slow)])
def test_with_security(light_toy, mode):
    def cost(toy, counts):
        if not survives(toy, counts, factor=1.2):
            return np.inf
        return toy.cost(counts) if mode == "corrective" else preventive_cost(toy, counts, 1.2)

    costs = [{counts: cost(toy, counts) for counts in toy.plans()} for toy in grown(light_toy)]
    best = least_present_value(light_toy, costs)
    assert np.isinf(costs[1][0, 0, 0]) and np.isfinite(best)
    security = {"mode": mode, "emergency_rating_factor": 1.2}
    assert planned(light_toy, security=security).objective == pytest.approx(best)
    assert planned(light_toy, "rolling", security=security).objective >= best * (1 - 1e-9)


def test_with_priced_outages_the_stages_add_up(light_toy):
    rates = {kind: {"failure_rate_per_year": 4, "repair_hours": 100} for kind in ("line", "gen")}
    result = planned(
        light_toy, security={"mode": "probabilistic", "elements": ["line", "gen"], "failure_rates": rates}
    )
    stages, unserved = result.tables["multistage_stages"], result.tables["security_stages"]
    assert unserved.expected_unserved_mwh[1] > 1
    assert list(stages.shedding_cost) == pytest.approx(list(1000 * unserved.expected_unserved_mwh))
    assert stages.present_value.sum() == pytest.approx(result.objective)


def test_with_cvar_the_risk_is_of_each_scenarios_present_value():
    toy = random_toy(2, candidates=2, states=4)
    probability = toy.states.groupby("scenario").probability.first()

    def by_scenario(own, counts):
        hourly = [own.hourly_cost(own.circuits(counts), state) for state in range(4)]
        return own.investment(counts) + (own.states.hours * hourly).groupby(own.states.scenario).sum()

    costs = [{counts: by_scenario(own, counts) for counts in toy.plans()} for own in grown(toy)]

    def objective(sequence):
        values = sum(w * own[counts] for w, own, counts in zip(WEIGHTS, costs, sequence, strict=True))
        # A tail of 1% lies within the worst scenario.
        return probability @ values + 2 * values.max()

    result = planned(toy, cvar={"alpha": 0.99, "beta": 2})
    assert len(result.plan) and result.objective == pytest.approx(min(map(objective, sequences(toy))))


BIDS = pd.DataFrame({"load": "load:0", "size_mw": [30, 25], "price_per_mwh": [200, 40]})


@pytest.mark.parametrize(
    "other",
    [
        {"atc": {"source": [0, 1, 2], "sink": [3, 4], "weight": 500}},
        {"market": {"bids": BIDS, "curtailment_cost": 60}},
    ],
    ids=["atc", "market"],
)
def test_with_a_bilevel_formulation_each_stage_costs_what_it_does_alone(other):
    toy = random_toy(6, candidates=2, states=2)
    costs = []
    for factor in LOAD_FACTORS:
        alone = replace(toy, states=toy.states.assign(load=factor * toy.states["load"])).study(
            formulations=other
        )
        plans = {counts: dict(zip(toy.names, counts, strict=True)) for counts in toy.plans()}
        costs.append({counts: tepplat.validate(alone, plan).objective for counts, plan in plans.items()})
    result = planned(toy, **other)
    assert result.costs.keys() > {"investment", "operation", "shedding"}
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_present_value(toy, costs)))
    assert result.tables["multistage_stages"].present_value.sum() == pytest.approx(result.objective)
