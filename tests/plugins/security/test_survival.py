"""Corrective and preventive security, against enumeration and pandapower's DC power flow."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import tepplat
from support import toy_plugins
from support.outages import cheapest, preventive_cost, survives
from support.random_studies import Toy, random_toy

ONE_STATE = pd.DataFrame({"scenario": ["s"], "probability": 1.0, "hours": 1.0, "load": 1.0, "wind": 1.0})


def secure(toy, method="auto", **options):
    return tepplat.plan(toy.study(method, formulations={"security": options}))


def twins(candidates):
    """A load of 100 MW, at the far end of one 60 MW line from the only unit."""
    return Toy([0, 100], [(0, 1, 0.1, 60)], [(0, 200, 0, False)], candidates, ONE_STATE)


def flows_after_outages(net):
    """Each line's flow in `rundcpp`: a row for each lost line."""
    rows = []
    for line in net.line.index:
        net.line["in_service"] = net.line.index != line
        pp.rundcpp(net, numba=False)
        assert net.res_bus.va_degree.notna().all()
        rows.append(net.res_line.loading_percent.fillna(0) * np.sign(net.res_line.p_from_mw))
    return np.array(rows)


def test_garver_costs_180_and_holds_in_pandapower():
    result = tepplat.plan(tepplat.Study("garver6-n1", overrides={"checks.ac.enabled": False}))
    assert (result.status, result.objective) == ("optimal", pytest.approx(180))

    # Flows are linear in the two plants' outputs, so three power flows an outage find a redispatch.
    net = result.net()

    def loadings(p_mw):
        net.gen["p_mw"] = p_mw
        return flows_after_outages(net)

    at_zero = loadings([0.0, 0.0])
    per_mw = np.stack([loadings(unit) - at_zero for unit in np.eye(2)], axis=-1)
    load_mw, slack_mw = net.load.p_mw.sum(), net.ext_grid.max_p_mw.sum()
    for base, slopes in zip(at_zero, per_mw, strict=True):
        answer = linprog(
            [0, 0],
            A_ub=np.vstack([slopes, -slopes, [1, 1], [-1, -1]]),
            b_ub=np.array([*(100 - base), *(100 + base), load_mw, slack_mw - load_mw]) + 1e-6,
            bounds=[(0, most) for most in net.gen.max_p_mw],
        )
        assert answer.status == 0


@pytest.mark.parametrize(("seed", "method"), [(0, "decomposition"), (1, "extensive")])
def test_corrective_equals_enumeration(seed, method):
    toy = random_toy(seed, states=2)
    toy.candidates = [(*circuit, 10 * cost, count) for *circuit, cost, count in toy.candidates]
    best = cheapest(toy.plans(), toy.cost, lambda counts: survives(toy, counts, factor=1.2))
    assert min(map(toy.cost, toy.plans())) < best < np.inf
    assert secure(toy, method, emergency_rating_factor=1.2).objective == pytest.approx(best)


def test_double_outages_equal_enumeration():
    ring = [(0, 1, 0.2, 70), (1, 2, 0.3, 50), (2, 0, 0.1, 60)]
    candidates = [(*line, 10 + number, 2) for number, line in enumerate(ring)]
    toy = Toy([0, 40, 35], ring, [(0, 200, 0, False)], candidates, ONE_STATE)
    best = cheapest(toy.plans(), toy.cost, lambda counts: survives(toy, counts, order=2))
    assert cheapest(toy.plans(), toy.cost, lambda counts: survives(toy, counts)) < best < np.inf
    assert secure(toy, order=2).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_preventive_equals_enumeration_and_its_dispatch_is_secure(seed):
    toy = random_toy(seed, states=2)
    result = secure(toy, mode="preventive", emergency_rating_factor=1.2)
    best = cheapest(
        toy.plans(), lambda c: preventive_cost(toy, c, 1.2), lambda c: survives(toy, c, factor=1.2)
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert result.objective > toy.cost(toy.counts_of(result)) + 1
    assert 0 < result.solver["preventive_outages_added"] < len(toy.lines + toy.candidates)
    worst = max(np.abs(flows_after_outages(result.net(state))).max() for state in (0, 1))
    assert worst == pytest.approx(120, abs=1e-4)

    study = toy.study(formulations={"security": {"mode": "preventive", "emergency_rating_factor": 1.2}})
    assert tepplat.validate(study, result.plan).objective == pytest.approx(best)


def test_preventive_holds_every_outage_where_the_planner_observes_the_dispatch():
    toy = random_toy(1, states=2)
    formulations = {"security": {"mode": "preventive", "emergency_rating_factor": 1.2}, "levy": {"price": 30}}
    study = toy.study(formulations=formulations, plugins=[toy_plugins])
    result = tepplat.validate(study, dict.fromkeys(toy.names, 1))
    assert result.solver["preventive_outages_added"] == len(toy.lines + toy.candidates)
    assert result.objective - result.costs["levy"] == pytest.approx(preventive_cost(toy, (1, 1, 1, 1), 1.2))


@pytest.mark.slow
def test_preventive_out_of_time_still_returns_a_secure_plan():
    overrides = {
        "checks.ac.enabled": False,
        "formulations.security.mode": "preventive",
        "solver.time_limit_s": 1e-3,
    }
    toy = twins([(0, 1, 0.1, 60, 10, 3)])
    result = tepplat.plan(toy.study().with_overrides(overrides))
    assert np.abs(flows_after_outages(result.net())).max() <= 100


@pytest.mark.parametrize(
    ("options", "circuits", "outages"),
    [({}, 2, 1), ({"order": 2}, 3, 2), ({"emergency_rating_factor": 1.7}, 1, 1)],
)
def test_one_circuit_of_a_like_set_stands_for_all(options, circuits, outages):
    result = secure(twins([(1, 0, 0.1, 60, 10, 4)]), **options)
    assert result.plan["count"].sum() == circuits
    assert result.formulations["security"]["outages"] == outages


def test_a_built_candidate_can_be_lost():
    toy = twins([(0, 1, 0.01, 200, 10, 2)])
    assert secure(toy, elements=["line"]).objective == pytest.approx(10)
    assert secure(toy, exclude=["candidate:c0"]).objective == pytest.approx(10)
    assert secure(toy).objective == pytest.approx(20)


@pytest.mark.slow
def test_like_candidates_that_are_built_apart_are_each_lost():
    toy = twins([(0, 1, 0.01, 200, 30, 1), (0, 1, 0.01, 200, 10, 1)])
    assert secure(toy).objective == pytest.approx(40)


def test_generator_outages_call_for_a_plant_that_can_itself_be_lost():
    plants = pd.DataFrame({"name": ["a", "b"], "bus": 1, "max_mw": 200, "annual_cost_per_mw": [1.0, 2.0]})
    toy = twins([(0, 1, 0.1, 60, 1e6, 1)])
    result = tepplat.plan(toy.study(plants=plants, formulations={"security": {"elements": ["generator"]}}))
    # Without `a`, the line brings 60 MW and `b` the other 40; without the old unit, the two give 100.
    assert dict(zip(result.plan.name, result.plan.capacity_mw, strict=True)) == pytest.approx(
        {"a": 60, "b": 40}
    )


def spur():
    """A must-run unit on a spur, and a dearer one at the load."""
    toy = Toy([0, 100], [(0, 1, 0.1, 80)], [(1, 200, 50, False), (0, 80, 10, False)], [], ONE_STATE)
    net = toy.net()
    net.gen.loc[1, "min_p_mw"] = 20.0
    return net


def evaluated(net, **options):
    checks = {"ac": {"enabled": False}}
    return tepplat.plan(
        tepplat.Study(net, scenarios=ONE_STATE, checks=checks, formulations={"security": options})
    )


def test_a_must_run_unit_trips_when_it_is_cut_off():
    result = evaluated(spur())
    assert result.objective == pytest.approx(80 * 10 + 20 * 50)
    assert result.tables["security_outages"].splits_grid.all()


def test_one_dispatch_sends_nothing_over_a_spur_unless_redispatch_is_allowed():
    net = spur()
    assert evaluated(net, mode="preventive", redispatch_for=["line:0"]).objective == pytest.approx(1800)
    stuck = evaluated(net, mode="preventive")
    assert stuck.status == "infeasible"
    assert "20 MW of generation that can't be turned down at bus 0" in stuck.infeasibility["message"]
    assert any("after each of: line:0" in warning for warning in stuck.warnings)

    net = deepcopy(net)
    net.gen["min_p_mw"] = 0.0
    idle = evaluated(net, mode="preventive")
    assert idle.objective == pytest.approx(100 * 50)
    assert any("line:0 splits the grid" in warning for warning in idle.warnings)


@pytest.mark.parametrize("mode", ["corrective", pytest.param("preventive", marks=pytest.mark.slow)])
def test_a_radial_load_that_no_candidate_can_secure_is_named(mode):
    lines = [(0, 1, 0.1, 100), (1, 2, 0.1, 100)]
    toy = Toy([0, 30, 25], lines, [(0, 200, 10, False)], [(0, 1, 0.1, 100, 10, 1)], ONE_STATE)
    result = secure(toy, mode=mode)
    assert result.status == "infeasible"
    assert "25 MW unserved at bus 2" in result.infeasibility["message"]
    assert any("secure load:1 at bus 2 (loss of line:1)" in warning for warning in result.warnings)
    assert secure(toy, mode=mode, exclude=["line:1"]).status == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"elements": ["line:7"]}, "elements: no branch or generator in service is 'line:7'"),
        ({"elements": ["branches"]}, "Did you mean 'branch'"),
        ({"exclude": ["load:0"]}, "exclude: .* 'load:0'"),
        ({"elements": ["trafo"]}, "nothing in .*trafo"),
        ({"order": 3}, "order"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tepplat.InputError, match=message):
        secure(twins([(0, 1, 0.1, 60, 10, 1)]), **options)


def test_too_many_outages_are_refused_before_they_are_listed():
    toy = twins([(0, 1, 0.1, 60, 10, 1)])
    toy.lines = [(0, 1, 0.1 + number / 1000, 60) for number in range(700)]
    with pytest.raises(tepplat.InputError, match="too many outages: 245,351"):
        secure(toy, order=2)
