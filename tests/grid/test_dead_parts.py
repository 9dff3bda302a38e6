"""Parts of a grid that only a candidate can bring to life."""

import pandapower as pp
import pandas as pd
import pytest

from support.replay import breaches, dc_flow
from support.sketches import built, circuits, hourly_cost, join, levels, planned, sketch

AC = {"ac": {}}
FEEDS_TEN = {
    "sgen": lambda net: pp.create_sgen(net, 4, 10),
    "fixed gen": lambda net: pp.create_gen(net, 4, 10, controllable=False),
    "gen that must run": lambda net: pp.create_gen(net, 4, 10, min_p_mw=8, max_p_mw=10),
    "storage": lambda net: pp.create_storage(net, 4, -10, 50),
    "negative load": lambda net: pp.create_load(net, 4, -10),
    "ward": lambda net: pp.create_ward(net, 4, -11, 0, 1, 0),
}


def town():
    """30 MW at bus 2, and nothing between it and the line from 3 to 4."""
    net = sketch((1, 2), (3, 4))
    pp.create_load(net, 2, 30)
    return net


def import_mw(result, state=0):
    return dc_flow(result.net(state)).res_ext_grid.p_mw[7]


@pytest.mark.parametrize("source", FEEDS_TEN)
@pytest.mark.parametrize(("cost", "plan", "mw"), [(1e6, {"2-3": 1}, 20), (2e6, {}, 30)])
def test_a_source_is_connected_if_it_pays(source, cost, plan, mw):
    net = town()
    FEEDS_TEN[source](net)
    result = planned(net, AC, candidates=circuits((2, 3), annual_cost=cost))  # it saves 1,752,000 a year

    assert (built(result), result.passed) == (plan, True)
    assert (hourly_cost(result), import_mw(result)) == pytest.approx((20 * mw, mw))


def test_a_chain_of_candidates_must_be_whole():
    net = town()
    pp.create_sgen(net, 4, 10)
    candidates = pd.concat([circuits((3, 5)), circuits((2, 5), annual_cost=1e6)], ignore_index=True)
    assert built(planned(net, candidates=candidates)) == {"3-5": 1, "2-5": 1}
    assert built(planned(net, candidates=candidates.assign(annual_cost=1e6))) == {}


def test_a_line_to_nowhere_does_not_make_a_fixed_unit_flexible():
    """12 MW can't be balanced by 5 MW of load, so all of that is shed unless the grid is reached."""
    net = town()
    pp.create_sgen(net, 4, 12)
    pp.create_load(net, 3, 5)
    candidates = pd.concat([circuits((3, 5)), circuits((2, 5), annual_cost=3e6)], ignore_index=True)

    assert built(planned(net, candidates=candidates)) == {"3-5": 1, "2-5": 1}


def test_a_plant_brings_a_part_to_life_with_its_shunt():
    net = town()
    pp.create_load(net, 4, 10)
    pp.create_shunt(net, 3, 0, 2)
    plant = {"name": "works", "bus": 3, "max_mw": 50, "annual_cost_per_mw": 1000, "power_factor": 0.9}
    result = planned(net, AC, plants=pd.DataFrame([plant]))

    assert result.plan.capacity_mw.tolist() == pytest.approx([12])


def test_a_dead_load_whose_profile_turns_negative_gives_nothing():
    net = town()
    pp.create_load(net, 4, 10, profile="rooftop")
    scenarios = levels(load=[1, 1], rooftop=[0, -1])

    assert built(planned(net, scenarios=scenarios, candidates=circuits((2, 3), annual_cost=1e7))) == {}
    assert hourly_cost(planned(net, scenarios=scenarios)) == pytest.approx(600)


@pytest.mark.parametrize("ends", [(2, 3), (3, 2)])
@pytest.mark.parametrize("columns", [{"loss_mw": 1.0}, {"min_p_mw": 4.0}, {}])
def test_a_dcline_to_a_bus_that_stays_empty_carries_nothing(ends, columns):
    net = town()
    link = {"p_mw": 5, "loss_percent": 0, "loss_mw": 0, "vm_from_pu": 1, "vm_to_pu": 1, "max_p_mw": 9}
    pp.create_dcline(net, *ends, **link | columns)
    result = planned(net, AC, candidates=circuits((1, 4), annual_cost=1e7))

    assert (built(result), result.passed) == ({}, True)
    assert (hourly_cost(result), import_mw(result)) == pytest.approx((600, 30))


def test_a_wind_farm_behind_a_dcline_runs():
    net = town()
    pp.create_sgen(net, 4, 10)
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -9), ("max", 9)) for end in ("from", "to")}
    pp.create_dcline(net, 3, 2, 10, 10, 0, 1, 1, max_p_mw=20, **limits)
    result = planned(net, AC)

    assert (hourly_cost(result), import_mw(result)) == pytest.approx((420, 21))
    assert result.passed, result.checks["ac"]["headline"]
    assert breaches(result.net()) == []


def test_an_hvdc_candidate_connects_a_wind_farm():
    net = town()
    pp.create_sgen(net, 4, 10)
    result = planned(net, candidates=circuits((2, 3), kind="hvdc", x_pu=None))

    assert built(result) == {"2-3": 1}
    assert (hourly_cost(result), import_mw(result)) == pytest.approx((400, 20))


@pytest.mark.parametrize("physics", ["dc", "pwl-ac"])
def test_a_transformer_behind_an_open_breaker_draws_nothing(physics):
    net = town()
    pp.create_switch(net, 2, join(net, 2, 3), "l", closed=False)
    pp.create_transformer_from_parameters(net, 4, 5, 50, 100, 100, 0.3, 12, 300, 1)
    pp.create_shunt(net, 5, -3, 1)
    pp.create_gen(net, 5, 9, controllable=False)
    result = planned(net, AC, model={"physics": physics}, candidates=circuits((1, 5), annual_cost=1e7))

    assert (built(result), result.passed) == ({}, True)
    assert hourly_cost(result) == pytest.approx(600, rel=1e-3)
