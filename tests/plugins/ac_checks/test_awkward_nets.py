"""Options and idle devices that pandapower copes with, and verdicts that say what decided them."""

import re

import pandapower as pp
import pytest

import tepplat
from support.ac_reference import converges
from support.random_nets import IDLE, add_idle
from support.sketches import circuits, planned, sketch


def meshed():
    net = sketch((1, 2), (2, 3))
    net.line[["r_ohm_per_km", "alpha", "temperature_degree_celsius"]] = 1.0, 0.004, 90.0
    pp.create_transformer_from_parameters(net, 1, 3, 100, 100, 103, 0.4, 9, 90, 2, shift_degree=1)
    pp.create_load(net, 3, 50, 9, const_z_p_percent=50)
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"trafo_model": "pi"},
        {"trafo_loading": "power"},
        {"calculate_voltage_angles": False},
        {"voltage_depend_loads": False},
        {"consider_line_temperature": True},
        {"distributed_slack": True},
        {"init": "flat"},
        {"init": "dc", "max_iteration": 30},
        {"algorithm": "iwamoto_nr"},
        {"enforce_q_lims": False, "numba": False},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_nets_own_options_give_runpps_flow(options):
    net = meshed()
    pp.set_user_pf_options(net, **options)
    checks = {"ac": {}, "contingency": {}}
    result = tepplat.validate(net, {"1-2": 1}, candidates=circuits((1, 2)), checks=checks)
    pp.runpp(expanded := result.net(), numba=False)
    found = result.tables["ac_branches"].set_index("element")

    assert result.passed
    assert found.loading_percent["trafo:0"] == pytest.approx(expanded.res_trafo.loading_percent[0])
    assert found.losses_mw["line:1"] == pytest.approx(expanded.res_line.pl_mw[1])


@pytest.mark.parametrize("physics", ["ac", "dc"])
def test_nothing_that_is_out_of_service_troubles_the_checks(physics):
    net, checks = meshed(), {"ac": {}, "contingency": {"physics": physics}, "voltage_margin": {}}
    before = planned(net, checks)
    for table in IDLE:
        add_idle(net, table, 2, 3)
    after = planned(net, checks)

    assert after.warnings == before.warnings
    for name in checks:
        assert after.checks[name]["headline"] == before.checks[name]["headline"]


def test_a_held_slack_voltage_is_named_on_case300(network):
    net = network("case300")
    held = tepplat.validate(net).checks["ac"]
    net.ext_grid["controllable"] = True
    free = tepplat.validate(net).checks["ac"]

    said = re.search(r"ext_grid:0 holds its voltage: were it controllable, ([\d.]+) MW", held["headline"])
    assert held["max_shed_mw"] > 50
    assert float(said[1]) == pytest.approx(free["max_shed_mw"], abs=0.01)


def test_a_held_voltage_that_is_not_the_cause_is_not_blamed():
    net = sketch((1, 2))
    pp.create_load(net, 2, 200)
    assert "holds its voltage" not in tepplat.validate(net).checks["ac"]["headline"]


def test_an_outage_that_diverges_only_with_reactive_limits_says_so():
    net = sketch((1, 2), (1, 2))
    net.line[["x_ohm_per_km", "max_i_ka"]] = 40.0, 9.0
    pp.create_load(net, 2, 150, 20)
    pp.create_gen(net, 2, 0, min_q_mvar=-30, max_q_mvar=30)
    check = tepplat.validate(net, checks={"contingency": {"redispatch": "none"}}).checks["contingency"]

    net.line.loc[0, "in_service"] = False
    assert converges(net, enforce_q_lims=False) and not converges(net)
    assert "diverges only with reactive limits" in check["headline"]


@pytest.mark.parametrize(
    ("table", "arguments"), [("motor", (7, 0.9)), ("ward", (7, 0, 0, 0)), ("xward", (7, 0, 0, 0, 1, 9, 1))]
)
def test_demand_of_any_table_behind_an_open_breaker_is_islanded(table, arguments):
    net = meshed()
    pp.create_switch(net, 3, 4, "b", closed=False)
    getattr(pp, f"create_{table}")(net, 4, *arguments)
    assert "7 MW at bus 4 is islanded" in tepplat.validate(net).checks["ac"]["headline"]
