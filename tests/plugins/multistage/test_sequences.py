"""When circuits are built, against enumeration of all build sequences."""

from functools import cache
from itertools import pairwise

import pytest

import tepplat
from support.random_studies import random_toy
from support.stages import TWO_STAGES, grown, least_present_value, plan_of

THREE_STAGES = {"years": [2030, 2031, 2034], "end_year": 2035, "load_growth": 0.1}
WEIGHTS = (1.0, 1.1**-1 + 1.1**-2 + 1.1**-3, 1.1**-4 + 1.1**-5)


@cache
def enumerated(seed):
    toy = random_toy(seed, candidates=3, states=1, max_count=2)
    return toy, [{counts: own.cost(counts) for counts in toy.plans()} for own in grown(toy, (1, 1.1, 1.4641))]


def staged(toy, method="auto", **options):
    return toy.study(method, formulations={"multistage": THREE_STAGES | options})


@pytest.mark.parametrize(("seed", "method"), [(2, "extensive"), (2, "decomposition"), (6, "auto")])
def test_perfect_foresight_equals_enumeration(seed, method):
    toy, costs = enumerated(seed)
    result = tepplat.plan(staged(toy, method))
    assert result.plan.year.nunique() > 1
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(least_present_value(toy, costs, WEIGHTS)),
    )
    assert result.tables["multistage_stages"].present_value.sum() == pytest.approx(result.objective)


def test_rolling_is_greedy_and_never_beats_perfect_foresight():
    regrets = []
    for seed in (2, 6):
        toy, costs = enumerated(seed)
        built, greedy = (0, 0, 0), 0.0
        for weight, own in zip(WEIGHTS, costs, strict=True):
            built = min((c for c in own if all(map(int.__ge__, c, built))), key=own.get)
            greedy += weight * own[built]
        result = tepplat.plan(staged(toy, foresight="rolling"))
        assert (result.status, result.bound, result.objective) == ("feasible", None, pytest.approx(greedy))
        regrets.append(result.objective / least_present_value(toy, costs, WEIGHTS) - 1)
    assert min(regrets) > -1e-9 and max(regrets) > 1e-4


@pytest.mark.parametrize("foresight", ["perfect", "rolling"])
def test_one_stage_of_one_year_is_the_static_plan(foresight):
    toy, costs = enumerated(6)
    one_year = {"years": [2030], "end_year": 2030, "load_growth": 0.5, "foresight": foresight}
    result, static = tepplat.plan(staged(toy, **one_year)), tepplat.plan(toy.study())
    assert result.objective == pytest.approx(static.objective) == pytest.approx(min(costs[0].values()))
    assert (result.status, toy.counts_of(result)) == ("optimal", toy.counts_of(static))


@pytest.mark.slow
def test_stage_budgets_equal_enumeration():
    toy, costs = enumerated(2)
    budget = max(candidate[4] for candidate in toy.candidates)

    def is_allowed(sequence):
        totals = [0, *map(toy.investment, sequence)]
        return all(later - earlier <= budget for earlier, later in pairwise(totals))

    best = least_present_value(toy, costs, WEIGHTS, is_allowed)
    assert best > least_present_value(toy, costs, WEIGHTS) + 1
    assert tepplat.plan(staged(toy, budgets=budget)).objective == pytest.approx(best)
    rolling = tepplat.plan(staged(toy, budgets=[budget] * 3, foresight="rolling"))
    spent = rolling.plan.groupby("year").annual_cost.sum()
    assert spent.max() <= budget < spent.sum()


def test_each_stage_has_its_own_net_and_check():
    toy = random_toy(1, candidates=3, states=1)
    study = toy.study(formulations={"multistage": TWO_STAGES}, checks={"ac": {"enabled": True}})
    plan = plan_of(toy, [(0, 0, 0), (1, 0, 0)])
    result = tepplat.validate(study, plan)
    first, second = result.net(stage=0), result.net(stage=1)
    assert len(second.line) == len(first.line) + 1
    assert result.tables["states"].load_mw[1] == pytest.approx(1.3225 * result.tables["states"].load_mw[0])
    assert list(result.tables["ac_verdicts"].state) == [0, 1]
