"""Reactive limits that depend on active power."""

import pandapower as pp
import pytest

import tepplat
from support.ac_reference import converges, scaled
from support.random_nets import add_curve
from support.replay import after_outage, breaches
from support.sketches import join, levels, planned, sketch

# 40 Mvar when idle, and none at 80 MW.
SLOPE = [(0, -40, 40), (80, 0, 0)]


def short_of_mvar(table, **columns):
    """Only a free unit beside the load can give its 20 Mvar, which the curve allows up to 40 MW."""
    net = sketch(min_q_mvar=0, max_q_mvar=0)
    join(net, 1, 2, x_pu=0.0002, parallel=2)
    pp.create_load(net, 2, 90, 20)
    limits = {"min_p_mw": 0, "max_p_mw": 80, "min_q_mvar": -99, "max_q_mvar": 99, "controllable": True}
    add_curve(net, table, getattr(pp, f"create_{table}")(net, 2, 70, index=3, **limits | columns), SLOPE)
    return net


@pytest.mark.parametrize("table", ["gen", "sgen"])
@pytest.mark.parametrize("redispatch", ["nearest", "cheapest"])
def test_a_unit_backs_off_to_make_room_for_reactive_power(table, redispatch, tmp_path):
    pp.to_json(short_of_mvar(table), str(tmp_path / "grid.json"))
    result = planned(tmp_path / "grid.json", {"ac": {"redispatch": redispatch}})
    net = tepplat.load_result(result.save(tmp_path / "saved")).net()

    assert result.checks["ac"]["verdict"] == "redispatched", result.checks["ac"]["headline"]
    assert breaches(net) == []
    assert net[table].p_mw[3] == pytest.approx(40, abs=0.1)


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_unit_that_cannot_back_off_fails(table):
    assert not planned(short_of_mvar(table, min_p_mw=60), {"ac": {}}).passed


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_the_curve_holds_after_an_outage(table):
    net = short_of_mvar(table)
    net.line["x_ohm_per_km"] = 20.0
    result = planned(net, {"contingency": {}})

    assert result.passed
    assert breaches(after_outage(result, 0, "line:0"), after_outage=True) == []


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_the_voltage_margin_is_no_more_than_runpp_bears(table):
    net = sketch()
    join(net, 1, 2, mva=900, x_pu=0.3)
    pp.create_load(net, 2, 100, 30)
    more = {"q_mvar": 25} if table == "sgen" else {}
    add_curve(net, table, getattr(pp, f"create_{table}")(net, 2, 30, **more), SLOPE)
    checks = {"ac": {"enabled": False}, "voltage_margin": {}}
    factor = tepplat.validate(net, checks=checks).checks["voltage_margin"]["min_loading_factor"]

    assert converges(scaled(net, 1 + factor - 0.01), max_iteration=40)
    assert not converges(scaled(net, 1 + factor + 0.01), max_iteration=40)


def test_a_curve_takes_the_place_of_narrower_columns():
    result = planned(short_of_mvar("sgen", min_q_mvar=-1, max_q_mvar=1), {"ac": {}})
    assert result.passed
    assert result.tables["ac_units"].q_mvar.tolist() == pytest.approx([0, 20], abs=0.01)


def test_a_scaled_sgen_keeps_its_reactive_power_in_the_plan():
    """runpp reads the curve at the unscaled 60 MW, and gives half of those 10 Mvar."""
    net = sketch((1, 2))
    pp.create_load(net, 2, 90)
    add_curve(net, "sgen", pp.create_sgen(net, 2, 60, 30, scaling=0.5), SLOPE)
    expanded = planned(net, {"ac": {}}).net()

    assert converges(net) and converges(expanded)
    assert [expanded.res_line.q_to_mvar[0], net.res_line.q_to_mvar[0]] == pytest.approx([5, 5])


def test_a_curve_does_not_free_the_reactive_power_of_an_sgen_that_follows_a_profile():
    net = short_of_mvar("sgen", controllable=False, profile="sun")
    assert not planned(net, {"ac": {}}, scenarios=levels(sun=[0.25])).passed

    net.sgen["q_mvar"], net.ext_grid["max_q_mvar"] = 19.0, 2.0
    assert planned(net, {"ac": {}}, scenarios=levels(sun=[0.25])).passed
