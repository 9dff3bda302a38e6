"""Priced outages, against an enumeration of every combination of failures."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import tepplat
from support.random_studies import Toy, random_toy

RATES = {"failure_rate_per_year": 4, "repair_hours": 100}
SHARE = 400 / 9160
YEAR = pd.DataFrame({"hours": [8760.0], "load": 1.0})


def study_of(toy, **options):
    security = {"mode": "probabilistic", "order": 2, "failure_rates": {"branch": RATES, "generator": RATES}}
    return toy.study(formulations={"security": security | options})


def enumerated(toy, counts, failing, most_lost=99):
    """The expected cost, unserved energy and probability covered. Further losses count as the intact grid."""
    circuits, units = toy.circuits(counts), len(toy.units)
    cost = energy = covered = 0.0
    for is_out in product((False, True), repeat=len(failing)):
        probability = np.prod(np.where(is_out, SHARE, 1 - SHARE))
        lost = [number for number, out in zip(failing, is_out, strict=True) if out]
        covered += probability * (len(lost) <= most_lost)
        remaining = [c for number, c in enumerate(circuits) if number not in lost or len(lost) > most_lost]
        for state, hours in enumerate(toy.weights):
            answer = linprog(**toy.dispatch_lp(remaining, state))
            cost += probability * hours * answer.fun
            energy += probability * hours * answer.x[units : units + len(toy.load_mw)].sum()
    return toy.investment(counts) + cost, energy, covered


@pytest.fixture(scope="module")
def toy():
    return Toy(
        load_mw=[0, 60, 50, 30],
        lines=[(0, 1, 0.2, 90), (1, 2, 0.3, 60), (2, 3, 0.2, 60), (3, 0, 0.1, 90)],
        units=[(0, 200, 15, False), (2, 40, 0, True)],
        candidates=[(0, 2, 0.2, 60, 5e5, 1), (1, 3, 0.4, 40, 9e6, 1)],
        states=random_toy(3, states=2).states,
    )


def test_plan_and_unserved_energy_equal_a_full_enumeration(toy):
    """Two elements fail, so order 2 covers everything. One of them is a candidate."""
    result = tepplat.plan(study_of(toy, elements=["line:0", "candidate:c0"]))
    answers = {counts: enumerated(toy, counts, [0, 4][: 1 + counts[0]]) for counts in toy.plans()}
    cost, energy, _ = min(answers.values())
    figures = result.formulations["security"]
    assert toy.counts_of(result)[0] == 1 and energy > 1
    assert result.objective == pytest.approx(cost)
    assert figures["expected_unserved_mwh"] == pytest.approx(energy)
    assert figures["probability_left_out"] == pytest.approx(0, abs=1e-12)
    assert result.costs["shedding"] == pytest.approx(1000 * energy)


def test_a_reduced_set_is_evaluated_on_all_outages_with_the_mass_left_out(toy):
    twinned = replace(toy, lines=[*toy.lines, toy.lines[0]])
    result = tepplat.validate(study_of(twinned, max_double_outages=2), {"c0": 1})
    _, energy, covered = enumerated(twinned, (1, 0), range(6), most_lost=2)
    figures = result.formulations["security"]
    assert figures["expected_unserved_mwh"] == pytest.approx(energy)
    assert figures["probability_left_out"] == pytest.approx(1 - covered)
    assert result.costs["shedding"] == pytest.approx(1000 * figures["planned_unserved_mwh"])
    assert figures["planned_unserved_mwh"] < energy - 1
    assert any("which the objective leaves out" in warning for warning in result.warnings)

    cut_short = tepplat.validate(study_of(twinned, max_double_outages=2, max_evaluations=4), {"c0": 1})
    assert cut_short.formulations["security"]["probability_left_out"] > 1.1 * (1 - covered)


@pytest.mark.parametrize("order", [1, 2])
def test_the_left_out_can_count_as_their_largest_part(order):
    sizes_mw = [50, 30, 30, 30, 20]
    toy = Toy(
        [0, 150], [(0, 1, 0.1, 500)], [(0, 0, 0, False), *((0, mw, 0, False) for mw in sizes_mw)], [], YEAR
    )
    truth = merged = 0.0
    for is_out in product((False, True), repeat=5):
        hours = 8760 * np.prod(np.where(is_out, SHARE, 1 - SHARE))
        lost_mw = [mw for mw, out in zip(sizes_mw, is_out, strict=True) if out]
        truth += hours * max(sum(lost_mw) - 10, 0)
        merged += hours * max(sum(lost_mw[:order]) - 10, 0)
    study = study_of(toy, elements=["generator"], exclude=["gen:0"], order=order)
    nearest = tepplat.plan(study.with_overrides({"formulations.security.left_out": "nearest"}))
    assert nearest.formulations["security"]["expected_unserved_mwh"] == pytest.approx(merged)
    assert nearest.objective == pytest.approx(1000 * merged)
    assert unserved_mwh(study, {}) < merged < truth


def test_a_candidate_that_is_not_built_changes_no_cost(toy):
    without = tepplat.validate(study_of(replace(toy, candidates=toy.candidates[:1])), {"c0": 1})
    assert tepplat.validate(study_of(toy), {"c0": 1}).objective == pytest.approx(without.objective, rel=1e-9)


def feeder(line_rate=2.0, **security):
    """Two like 60 MW units feed 100 MW over one line, which a candidate may double."""
    net = Toy([0, 100], [(0, 1, 0.1, 100)], [(0, 0, 0, False), *[(0, 60, 0, False)] * 2], [], YEAR).net()
    net.line["failure_rate_per_year"], net.line["repair_hours"] = line_rate, 20.0
    net.gen["failure_rate_per_year"], net.gen["repair_hours"] = [0, 8760 / 900, 8760 / 900], 100.0
    candidates = pd.DataFrame(
        [{"name": "twin", "from_bus": 0, "to_bus": 1, "like": "line:0", "annual_cost": 1}]
    )
    formulations = {"security": {"mode": "probabilistic", "order": 2} | security}
    return tepplat.Study(
        net, candidates=candidates, formulations=formulations, checks={"ac": {"enabled": False}}
    )


def unserved_mwh(study, plan):
    return tepplat.validate(study, plan).formulations["security"]["expected_unserved_mwh"]


def test_rates_come_from_the_tables_and_a_copy_inherits_them():
    study, share = feeder(failure_rates={"branch": RATES}), 40 / 8800
    assert unserved_mwh(study, {}) == pytest.approx(8760 * 100 * share)
    assert unserved_mwh(study, {"twin": 1}) == pytest.approx(8760 * 100 * share**2)


def test_like_generators_count_once_each():
    expected_mw = 2 * 0.1 * 0.9 * 40 + 0.1**2 * 100
    assert unserved_mwh(feeder(elements=["generator"]), {}) == pytest.approx(8760 * expected_mw)


@pytest.mark.parametrize(
    ("rate", "message"),
    [(np.nan, "needs a value"), (-1.0, "'-1.0' is not a number"), ("often", "'often' is not")],
)
def test_a_missing_or_bad_rate_is_named(rate, message):
    with pytest.raises(tepplat.InputError, match=f"line:0, column 'failure_rate_per_year': .*{message}"):
        tepplat.plan(feeder(rate))


def test_shedding_must_be_allowed():
    with pytest.raises(tepplat.InputError, match="load_shedding is false"):
        tepplat.plan(feeder().with_overrides({"model.load_shedding": False}))


def test_an_outage_that_shedding_cannot_meet_is_named_and_the_rest_are_counted():
    """A ward's demand can't be shed, and two lines feed it."""
    lines = [(0, 1, 0.1, 100), (1, 2, 0.1, 100), (2, 0, 0.1, 100)]
    net = Toy([0, 30, 0], lines, [(0, 200, 0, False)], [], None).net()
    pp.create_ward(net, 2, 10, 0, 0, 0)
    security = {
        "mode": "probabilistic",
        "order": 2,
        "max_double_outages": 0,
        "failure_rates": {"line": RATES},
    }
    result = tepplat.plan(
        tepplat.Study(net, formulations={"security": security}, checks={"ac": {"enabled": False}})
    )
    assert any("loss of line:0 + line:2, line:1 + line:2" in warning for warning in result.warnings)
    assert result.formulations["security"]["expected_unserved_mwh"] == pytest.approx(
        8760 * 30 * SHARE**2 * (1 - SHARE)
    )
