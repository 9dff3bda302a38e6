"""Noses, loadability and transfer capability, against published figures, hand calculations and runpp."""

import numpy as np
import pandapower as pp
import pytest

from support.ac_reference import converges, scaled
from tepplat.ac import AcState


@pytest.mark.parametrize(("name", "published"), [("case9", 1.4854), ("case14", 3.0602)])
def test_published_noses(network, name, published):
    nose = AcState(network(name)).nose(q_limits=False, repaired=False)
    assert nose.factor == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("name", ["case9", "case14", "case39", "rts24"])
def test_nose_with_reactive_limits_agrees_with_stepwise_runpp(network, name):
    net = network(name)
    nose = AcState(net).nose(repaired=False)
    assert converges(scaled(net, 1 + nose.factor - 0.002), max_iteration=30)
    assert not converges(scaled(net, 1 + nose.factor + 0.002), max_iteration=15)
    curve = nose.curve[nose.curve.bus == nose.weakest_buses[0]]
    point = curve.iloc[(curve.loading_factor - 0.8 * nose.factor).abs().argmin()]
    assert converges(stressed := scaled(net, 1 + point.loading_factor))
    assert stressed.res_bus.vm_pu[point.bus] == pytest.approx(point.vm_pu, abs=1e-6)


def test_two_bus_nose_is_the_textbooks(network):
    nose = AcState(network("two_buses")).nose()
    assert nose.factor == pytest.approx(4, abs=1e-6)  # V^2 / 2x is 500 MW
    assert nose.weakest_buses[0] == 20
    assert nose.curve[nose.curve.bus == 20].vm_pu.iloc[-1] == pytest.approx(np.sqrt(0.5), abs=1e-3)


def test_a_reactive_limit_can_end_stability_before_the_nose(network):
    net = network("two_buses")
    pp.create_gen(net, 20, 0, 1.0, min_q_mvar=-700, max_q_mvar=700)
    # At the limit cos(angle) is 0.3, and from there the load can only fall.
    nose = AcState(net).nose()
    assert nose.stable_factor == pytest.approx(10 * np.sqrt(1 - 0.3**2) - 1, abs=1e-6)
    assert nose.factor == pytest.approx(10 * np.sqrt(0.25 + 0.7) - 1, abs=1e-6)


def test_no_nose_without_a_flow_that_serves_the_load(network):
    net = network("two_buses")
    assert np.isnan(AcState(scaled(net, 6)).nose().factor)
    pp.create_load(net, pp.create_bus(net, 100), 1)
    assert np.isnan(AcState(net).nose().factor)


@pytest.mark.parametrize(
    ("rating_mva", "max_p_mw", "expected_mw", "limit"),
    [
        (200, 1000, 200 * np.sqrt(1 - 0.2**2), ("line:5", "max_loading_percent")),
        (1000, 1000, 1000 * np.sqrt(0.95**2 - 0.95**4), ("bus:20", "min_vm_pu")),
        (1000, 150, 150, ("generation", "max_p_mw")),
    ],
)
def test_loadability_names_the_first_limit(network, rating_mva, max_p_mw, expected_mw, limit):
    net = network("two_buses")
    net.line["max_i_ka"] *= rating_mva / 1000
    net.ext_grid["max_p_mw"] = float(max_p_mw)
    found = AcState(net).loadability()
    assert found.mw == pytest.approx(expected_mw - 100, abs=0.02)
    assert (found.element, found.limit) == limit


def test_shift_rules_and_full_units(network):
    net = network("two_buses")
    net.ext_grid["max_p_mw"] = 100.0
    pp.create_gen(net, 10, 30, 1.0, max_p_mw=45)
    pp.create_gen(net, 10, 20, 1.0, max_p_mw=20)
    state = AcState(net)
    assert state.transfer([10], [20]).mw == pytest.approx(65, abs=0.01)
    shifted = state.transfer([10], [20], shift="dispatch")
    assert (shifted.mw, shifted.element) == (pytest.approx(40, abs=0.01), "gen:0")


def test_rebalancing_the_sink_relieves_its_own_bottleneck(network):
    net = network("two_buses")
    far = pp.create_bus(net, 100, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 20, far, 1, 0, 0.01, 0, 60 / (np.sqrt(3) * 100))
    net.load["bus"], net.load["p_mw"] = far, 50.0
    for bus, p_mw in ((20, 30), (far, 0)):
        pp.create_sgen(net, bus, p_mw, controllable=True, max_p_mw=100)
    state = AcState(net, "mva")
    assert state.transfer([10], [20, far]).mw == pytest.approx(10, abs=0.01)
    assert state.transfer([10], [20, far], sink_units="rebalance").mw == pytest.approx(40, abs=0.01)


def test_transfer_starts_from_repaired_setpoints_and_is_zero_in_a_failing_state(network):
    net = network("two_buses")
    net.ext_grid[["vm_pu", "controllable"]] = 0.9, True
    assert AcState(net).transfer([10], [20]).mw == pytest.approx(
        950 * np.sqrt(1.05**2 - 0.95**2) - 100, abs=0.02
    )
    net.ext_grid["controllable"] = False
    assert AcState(net).transfer([10], [20]).mw == 0
