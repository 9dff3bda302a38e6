"""The grid's equations against pandapower's own power flows."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import tepplat
from support.grid_checks import (
    admittances,
    dc_flows_mw,
    dispatched_net,
    given_dispatch,
    menagerie,
    triangle,
    worst_flow_error_pu,
)
from tepplat.grid.build import build_grid
from tepplat.study.study import Study

# Between them: taps, phase shifts, negative reactances, switches, three windings, wards and several slacks.
NETWORKS = [
    "case9",
    "case14",
    "case39",
    "case89pegase",
    "case24_ieee_rts",
    "example_simple",
    "example_multivoltage",
    "create_cigre_network_hv",
    "create_cigre_network_mv",
    "mv_oberrhein",
    "menagerie",
]
NO_AC = {"ac": {"enabled": False}}


@functools.cache
def study_of(name):
    net = menagerie() if name == "menagerie" else getattr(pandapower.networks, name)()
    return Study(net, model={"dispatch": "given"}, checks=NO_AC)


def flows_of(result):
    return result.tables["flows"].set_index("branch").p_mw.to_dict()


@pytest.mark.parametrize("name", NETWORKS)
def test_flows_at_the_given_setpoints_equal_pandapowers(name):
    study = study_of(name)
    flows_mw = flows_of(tepplat.validate(study))
    assert max(map(abs, flows_mw.values())) > 1
    assert worst_flow_error_pu(copy.deepcopy(study.net), flows_mw) < 1e-6


@pytest.mark.parametrize("name", ["case39", "case89pegase", "mv_oberrhein", "menagerie"])
def test_pandapower_reproduces_the_flows_of_the_optimal_dispatch(name):
    result = tepplat.validate(study_of(name).with_overrides({"model.dispatch": "optimal"}))
    assert worst_flow_error_pu(result.net(0), flows_of(result)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case300", "case1354pegase", "case3120sp", "GBreducednetwork"])
def test_large_grids(name):
    study = study_of(name)
    assert worst_flow_error_pu(copy.deepcopy(study.net), dc_flows_mw(build_grid(study))) < 1e-6
    result = tepplat.validate(study.with_overrides({"model.dispatch": "optimal"}))
    assert worst_flow_error_pu(result.net(0), flows_of(result)) < 1e-6


def congested_case39():
    net = copy.deepcopy(study_of("case39").net)
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = np.random.default_rng(0).uniform(10, 60, len(net.poly_cost))
    net.line["max_loading_percent"] = 85.0
    return net


def flexible_triangle():
    """Every kind of controllable element, behind a line that binds."""
    net = triangle()
    net.line.loc[2, "max_i_ka"] = 0.25
    free = {"controllable": True, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    prices = {
        ("sgen", pp.create_sgen(net, 2, 1.0, min_p_mw=0, max_p_mw=8, scaling=0.5, **free)): 15.0,
        ("load", pp.create_load(net, 2, 1.0, min_p_mw=2, max_p_mw=12, **free)): -70.0,
        ("storage", pp.create_storage(net, 2, 0.0, 50.0, min_p_mw=-6, max_p_mw=6, **free)): -20.0,
        ("gen", pp.create_gen(net, 2, 3.0, min_p_mw=0, max_p_mw=50, controllable=False)): 1.0,
        ("dcline", pp.create_dcline(net, 0, 2, 1.0, 0, 0, 1.02, 1.0, None, None, 5.0, -1, -1, 1, 1)): 2.0,
    }
    for (table, index), price in prices.items():
        pp.create_poly_cost(net, index, table, price)
    return net


def piecewise_triangle():
    net = triangle()
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 20, 4], [20, 50, 8], [50, 200, 30]])
    return net


@pytest.mark.parametrize("build", [congested_case39, flexible_triangle, piecewise_triangle])
def test_operating_cost_equals_pandapowers_opf(build):
    net = build()
    result = tepplat.validate(Study(net, model={"load_shedding": False}, checks=NO_AC))
    pp.rundcopp(net)
    assert result.costs["operation"] / 8760 == pytest.approx(net.res_cost, rel=1e-6)


def test_an_isolated_load_is_shed_in_plain_sight():
    shedding = tepplat.validate(study_of("menagerie")).tables["shedding"]
    assert shedding.set_index("load").shed_mw.to_dict() == pytest.approx({"load:10": 5.5})


def test_pandapowers_ac_solution_balances_the_grids_equations():
    """This tests resistances, charging, shunts and reactive loads, which DC flows don't see."""
    net = menagerie()
    net.line = net.line.drop([16, 18, 19])  # pandapower doesn't report the voltage at an open end
    net.trafo, net.trafo3w = net.trafo.drop(4), net.trafo3w.drop(2)
    net.switch = net.switch[net.switch.et == "b"]
    grid = build_grid(Study(net))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    inner = {"trafo3w:6:star": net.res_trafo3w.loc[6], "xward:3:inner": net.res_xward.loc[3]}
    polar = [
        inner[bus.name][["vm_internal_pu", "va_internal_degree"]]
        if bus.name in inner
        else net.res_bus.loc[int(bus.name), ["vm_pu", "va_degree"]]
        for bus in grid.buses
    ]
    voltage = np.nan_to_num([vm_pu * np.exp(1j * np.radians(va_degree)) for vm_pu, va_degree in polar])
    mismatch = 100 * voltage * (admittances(grid) @ voltage).conjugate()
    for load in grid.loads:
        mismatch[load.bus] += complex(load.p_mw, load.q_mvar)
    for unit in grid.units:
        mismatch[unit.bus] -= complex(unit.setpoint_mw, unit.min_mvar if unit.vm_pu is None else 0)
    held = {unit.bus for unit in grid.units if unit.vm_pu is not None} | {grid.bus_position[90]}
    assert np.abs(np.delete(mismatch, list(held))).max() < 1e-6


@pytest.mark.parametrize("name", ["example_multivoltage", "menagerie"])
def test_a_state_at_the_given_setpoints_is_the_users_own_net(name):
    study = study_of(name)
    grid = build_grid(study)
    state = dispatched_net(study, grid, given_dispatch(grid))
    own = copy.deepcopy(study.net)
    for net in (state, own):
        pp.runpp(net, numba=False)
    np.testing.assert_allclose(state.res_bus, own.res_bus, atol=1e-6)
