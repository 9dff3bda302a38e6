"""Limits, profiles and costs that are easy to misread."""

from math import inf, nan

import pandapower as pp
import pytest

import tepplat
from support.replay import breaches
from support.sketches import built, circuits, hourly_cost, join, levels, planned, sketch

ALL_CHECKS = {"ac": {}, "contingency": {}, "voltage_margin": {}}


@pytest.mark.parametrize("none", [inf, 1e9, nan])
def test_no_limit_is_no_limit_however_it_is_written(none, tmp_path):
    net = sketch((1, 2), (1, 2), min_p_mw=0, max_p_mw=none, min_q_mvar=-none, max_q_mvar=none)
    net.line["max_i_ka"] = none
    pp.create_load(net, 2, 700)
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=none, min_q_mvar=-none, max_q_mvar=none)
    pp.create_poly_cost(net, 0, "gen", 30)
    result = planned(net, ALL_CHECKS, candidates=circuits((1, 2)), formulations={"security": {}})
    loaded = tepplat.load_result(result.save(tmp_path / "saved"))

    assert (built(result), result.passed, hourly_cost(result)) == ({}, True, pytest.approx(14_000))
    assert tepplat.validate(loaded.net()).passed


@pytest.mark.parametrize("physics", ["dc", "pwl-ac"])
def test_infinite_loading_voltage_and_angle_limits_hold_nothing_back(physics):
    net = sketch((1, 2), (1, 2))
    net.line[["max_loading_percent", "max_loading_percent_nminus1", "max_angle_degree"]] = inf
    net.bus[["min_vm_pu", "max_vm_pu"]] = -inf, inf
    pp.create_load(net, 2, 300)
    result = planned(net, ALL_CHECKS, model={"physics": physics}, formulations={"security": {}})

    assert (result.passed, hourly_cost(result)) == (True, pytest.approx(6000, rel=1e-3))


@pytest.mark.parametrize("table", ["load", "ward", "motor"])
def test_a_negative_profile_exports_and_only_what_is_drawn_is_shed(table):
    net = sketch((1, 2))
    if table == "load":
        pp.create_load(net, 2, 80, 8)
    elif table == "ward":
        pp.create_ward(net, 2, 80, 8, 0, 0)
    else:
        pp.create_motor(net, 2, 80, 0.99)
    net[table]["profile"] = "net"
    most = 1 if table == "ward" else 1.5
    result = planned(net, {"ac": {}}, scenarios=levels(net=[most, -0.5]))

    assert result.tables["dispatch"].p_mw.tolist() == pytest.approx([min(80 * most, 100), -40])
    assert breaches(exporting := result.net(1)) == []
    assert exporting.res_ext_grid.p_mw[7] == pytest.approx(-40)


def test_an_export_beyond_the_rating_needs_a_line():
    net = sketch((1, 2))
    pp.create_load(net, 2, 80)
    assert built(planned(net, scenarios=levels(load=[1, -1.5]), candidates=circuits((1, 2)))) == {"1-2": 1}


@pytest.mark.parametrize("table", ["sgen", "gen"])
@pytest.mark.parametrize("method", ["decomposition", "extensive"])
def test_a_grid_without_costs_curtails_only_what_it_must_and_says_so(table, method):
    """Bus 2 takes 30 MW and exports 100, of the 200 and 60 MW that the wind offers."""
    net = sketch((1, 2), price=None)
    pp.create_load(net, 2, 30)
    pp.create_gen(net, 2, 50, min_p_mw=0, max_p_mw=90)
    getattr(pp, f"create_{table}")(net, 2, 200, profile="wind")
    result = planned(net, scenarios=levels(wind=[1, 0.3]), overrides={"solver.method": method})

    assert result.tables["states"].curtailed_mw.tolist() == pytest.approx([70, 0], abs=1e-5)
    assert "curtailed in 1 of 2 states" in result._repr_html_()


def test_a_grid_without_costs_uses_wind_beside_a_secure_dispatch():
    net = sketch((1, 2), (1, 2), price=None)
    pp.create_sgen(net, 2, 150, profile="wind")
    rates = {"line": {"failure_rate_per_year": 1, "repair_hours": 10}}
    for mode, curtailed_mw in (("corrective", 0), ("preventive", 50), ("probabilistic", 0)):
        security = {"mode": mode, "failure_rates": rates}
        result = planned(net, scenarios=levels(wind=[1]), formulations={"security": security})
        assert result.tables["states"].curtailed_mw[0] == pytest.approx(curtailed_mw, abs=1e-5), mode


def test_no_warning_is_given_twice():
    net = sketch((1, 2), (1, 2), price=None, max_p_mw=nan)
    join(net, 1, 2, mva=0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = nan
    pp.create_load(net, 2, 30)
    pp.create_gen(net, 2, 5)
    pp.create_sgen(net, 4, 5)
    pp.create_switch(net, 2, 3, "b", in_ka=1)
    pp.set_user_pf_options(net, tolerance_mva=1e-3)
    result = planned(net, ALL_CHECKS, model={"physics": "pwl-ac"}, scenarios=levels(load=[1, 0.5]))

    kinds = [warning.partition(":")[0] for warning in result.warnings]
    assert len(kinds) == len(set(kinds))
    for subject in ("cut off", "in_ka", "tolerance_mva", "No rating"):
        assert sum(subject in warning for warning in result.warnings) == 1, result.warnings


@pytest.mark.parametrize("spelling", ["2E+00", "2.00e0", "0.2E+01", "2.0"])
def test_a_bus_may_be_spelt_as_a_spreadsheet_does(spelling, write):
    net = sketch()
    pp.create_load(net, 2, 30)
    table = write("new.csv", f"name,from_bus,to_bus,x_pu,rating_mva,cost\nnew,1E+00,{spelling},0.1,50,9\n")
    assert built(planned(net, candidates=table)) == {"new": 1}
