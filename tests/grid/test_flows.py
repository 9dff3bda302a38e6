"""The grid's equations against pandapower's own power flows."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from support import grid_checks
from support.grid_checks import admittances, dc_flows_mw, menagerie, worst_flow_error_pu
from tepplat.grid.build import build_grid
from tepplat.study.study import Study

NETWORKS = [
    "case9",
    "case14",
    "case24_ieee_rts",
    "case89pegase",
    "case300",
    "case3120sp",
    "GBreducednetwork",
    "example_multivoltage",
    "create_cigre_network_hv",
    "mv_oberrhein",
    "menagerie",
]


@functools.cache
def study_of(name):
    net = menagerie() if name == "menagerie" else getattr(pandapower.networks, name)()
    return Study(net, model={"dispatch": "given"}, checks={"ac": {"enabled": False}})


@pytest.mark.parametrize("name", NETWORKS)
def test_dc_flows_equal_pandapowers(name):
    study = study_of(name)
    grid = build_grid(study)
    flows_mw = dc_flows_mw(grid)
    assert max(map(abs, flows_mw.values())) > 1
    assert worst_flow_error_pu(copy.deepcopy(study.net), flows_mw) < 1e-6
    names = [each.name for kind in (grid.branches, grid.units, grid.loads, grid.links) for each in kind]
    assert len(set(names)) == len(names)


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


@pytest.mark.parametrize("name", ["case24_ieee_rts", "example_multivoltage", "menagerie"])
def test_a_state_at_the_given_setpoints_is_the_users_own_net(name):
    study = study_of(name)
    grid = build_grid(study)
    state = grid_checks.dispatched_net(study, grid, grid_checks.given_dispatch(grid))
    own = copy.deepcopy(study.net)
    for net in (state, own):
        pp.runpp(net, numba=False)
    np.testing.assert_allclose(state.res_bus, own.res_bus, atol=1e-6)
