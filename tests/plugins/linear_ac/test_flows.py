"""The equations and limits of a given grid, against runpp and hand calculations."""

from math import hypot, radians

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import tepplat
from plugins.linear_ac.accuracy import errors, evaluate, loss_mw, solved
from plugins.linear_ac.studies import BOTH, add_circuit, add_gen, empty_grid, radial, study_of, with_plugin
from support.sketches import join, planned, sketch
from tepplat.plugin import InputError, Report
from tepplat_linear_ac.polygon import sides


def run_ac(net):
    pp.runpp(net, numba=False, lightsim2grid=False, calculate_voltage_angles=True, init="dc")
    return net


def served_mw(result):
    return (result.tables["states"].load_mw - result.tables["states"].shed_mw).item()


def test_each_physics_is_nearer_to_runpp_than_the_last():
    net = solved("rts24")
    results = {physics: evaluate(net, physics) for physics in ("dc", *BOTH)}
    dc, linear, pwl = (errors(result, physics, net) for physics, result in results.items())
    for unit in ("mw", "mvar", "pu"):
        assert pwl[unit][0] < linear[unit][0] < dc[unit][0]
    assert linear["pu"][1] < 0.03
    assert pwl["pu"][1] < 0.005
    assert results["pwl-ac"].formulations["pwl-ac"]["mean_loss_mw"] == pytest.approx(loss_mw(net), rel=0.15)


def test_fine_curves_match_runpp_with_taps_shifts_charging_and_shunts():
    net = empty_grid(4)
    add_circuit(net, 0, 1, 0.10, 0.02, b_pu=0.2)
    add_circuit(net, 0, 1, 0.10, 0.02, b_pu=0.2)
    add_circuit(net, 1, 2, 0.12, 0.004, tap=1.03, shift_degree=4.0)
    add_circuit(net, 2, 0, 0.15, 0.03, b_pu=0.05)
    add_circuit(net, 2, 3, 0.08, 0.002, tap=0.98, shift_degree=150.0)
    pp.create_loads(net, [1, 2, 3], [60.0, 40.0, 50.0], [30.0, 10.0, 20.0])
    pp.create_shunt(net, 3, q_mvar=-15.0, p_mw=2.0)
    found = errors(evaluate(net, "pwl-ac", breakpoints=41), "pwl-ac", run_ac(net))
    assert found["mw"][1] < 1.0
    assert found["mvar"][1] < 0.2
    assert found["pu"][1] < 2e-4


@pytest.mark.parametrize("count", [8, 16, 64])
def test_the_polygon_lies_inside_its_circle(count):
    angles = np.linspace(0, 2 * np.pi, 2000)
    reach = [abs(s.on_p * np.cos(angles) + s.on_q * np.sin(angles)) / s.distance for s in sides(count)]
    radius = 1 / np.max(reach, axis=0)
    assert len(sides(count)) == count // 2
    assert np.cos(1.5 * np.pi / count) < radius.min() < radius.max() <= 1 + 1e-12


@pytest.mark.parametrize(("b_pu", "q_mvar"), [(0.1, 90.0), (0.1, -90.0), (1.0, -40.0)])
def test_a_full_line_is_at_its_rating_in_ac_at_the_worse_end(b_pu, q_mvar):
    net = radial(200.0, q_mvar, x_pu=0.05, r_pu=0.01, b_pu=b_pu, rating_mva=100.0)
    result = tepplat.validate(study_of(net, "pwl-ac", options={"polygon_sides": 64, "exact": True}))
    line = run_ac(result.net()).res_line.iloc[0]
    worse_mva = max(hypot(line.p_from_mw, line.q_from_mvar), hypot(line.p_to_mw, line.q_to_mvar))
    assert worse_mva == pytest.approx(100, abs=0.6)


def test_an_angle_limit_caps_the_flow():
    net = radial(100.0, x_pu=0.2)
    net.line["min_angle_degree"], net.line["max_angle_degree"] = -30.0, 5.0
    assert served_mw(tepplat.validate(study_of(net, "linear-ac"))) == pytest.approx(100 * radians(5) / 0.2)


def test_voltages_stay_at_their_set_points_when_moving_gains_nothing():
    net = radial(50.0, 10.0, x_pu=0.1)
    pp.create_bus(net, 230.0)  # connected to nothing, so it has no voltage to report
    result = tepplat.validate(study_of(net, "linear-ac"))
    expected = [1.02, np.sqrt(1.02**2 - 2 * 0.1 * 0.1)]
    assert result.tables["linear-ac_voltages"].vm_pu.tolist() == pytest.approx(expected)
    assert result.net().gen.vm_pu.item() == pytest.approx(1.02)


def test_a_converter_gives_reactive_power_within_its_limits():
    net = radial(100.0, 100.0, x_pu=0.2)
    limits = {"min_q_from_mvar": 0, "max_q_from_mvar": 0, "min_q_to_mvar": -20, "max_q_to_mvar": 20}
    pp.create_dcline(net, 0, 1, 1.0, 0, 0, 1.02, 1.0, max_p_mw=1.0, **limits)
    # The band lets the line bring (1.05^2 - 0.95^2) / (2 * 0.2) = 0.5 pu.
    assert served_mw(tepplat.validate(study_of(net, "linear-ac"))) == pytest.approx(50 + 20)


def _stress(self, state):
    """Grow the load in a copy of the network, as far as it goes."""
    block = state.planner
    block.mw, block.copy = pyo.Var(bounds=(0, 400)), pyo.Block()
    block.unit_mw = pyo.Var()
    load = state.grid.loads[0]
    network = state.copy_network(
        block.copy,
        unit_mw=[block.unit_mw],
        load_mw=[block.mw],
        load_mvar=[block.mw * load.q_mvar / load.p_mw],
    )
    state.add_planner_cost("margin", -block.mw)
    state.report("most_mw", block.mw)
    state.report_limits("copy", network.limits)


def _binding(self, solution):
    worth = solution.limits["copy"].iloc[0]
    return Report(summary={"mw": solution.values["most_mw"].item(), "limits": set(worth[worth > 0].index)})


@pytest.mark.parametrize(
    ("changes", "most_mw", "limits"),
    [
        ({"q_mvar": 10.0}, 50.0, {("0", "max_vm_pu"), ("1", "min_vm_pu")}),
        ({"q_mvar": -10.0}, 50.0, {("0", "min_vm_pu"), ("1", "max_vm_pu")}),
        ({"q_mvar": 10.0, "max_q_mvar": 30.0}, 30.0, {("gen:0", "reactive")}),
        ({"rating_mva": 80.0}, 80 * sides(16)[0].distance, {("line:0", "rating")}),
        ({"x_pu": 1.0}, 100 * radians(60), {("line:0", "angle")}),
    ],
)
def test_a_copy_of_the_network_names_what_limits_it(changes, most_mw, limits):
    net = radial(10.0, **{"x_pu": 0.2} | changes)
    result = tepplat.validate(study_of(net, "linear-ac", **with_plugin(build_state=_stress, report=_binding)))
    assert result.formulations["probe"]["mw"] == pytest.approx(most_mw)
    assert set(map(tuple, result.formulations["probe"]["limits"])) == limits


@pytest.mark.parametrize(("rating_mva", "limit"), [(40.0, "rating"), (900.0, "angle")])
def test_curves_and_dead_ends_are_not_named_as_limits(rating_mva, limit):
    net = empty_grid(4)
    add_circuit(net, 0, 1, 0.1, 0.01, rating_mva=9000.0)
    add_circuit(net, 1, 2, 0.2, 0.01, rating_mva=rating_mva)
    add_circuit(net, 1, 3, 0.2)
    pp.create_load(net, 2, 10.0)
    plugin = with_plugin(build_state=_stress, report=_binding)
    result = tepplat.validate(study_of(net, "pwl-ac", options={"max_angle_degree": 8}, **plugin))
    named = map(tuple, result.formulations["probe"]["limits"])
    assert {(name, kind) for name, kind in named if name.startswith("line")} == {("line:1", limit)}


def test_invented_losses_are_reported_and_the_exact_form_has_none():
    net = radial(50.0, x_pu=0.1, r_pu=0.02)
    net.poly_cost["cp1_eur_per_mw"] = -10.0  # paid to generate, so waste pays
    relaxed, exact = (
        tepplat.validate(study_of(net, "pwl-ac", options={"exact": e, "breakpoints": 33}))
        for e in (False, True)
    )
    off, on = relaxed.formulations["pwl-ac"], exact.formulations["pwl-ac"]
    assert (off["states_off_curves"], on["states_off_curves"]) == (1, 0)
    assert off["max_excess_mw"] == pytest.approx(off["mean_loss_mw"] - on["mean_loss_mw"], abs=0.5)
    assert off["max_excess_mw"] > 5
    assert any("loses more than its curves" in warning for warning in relaxed.warnings)
    assert max(on["max_excess_mw"], on["max_angle_error_degree"]) < 1e-5
    assert on["mean_loss_mw"] == pytest.approx(loss_mw(run_ac(exact.net())), rel=0.02)


def test_bad_options_and_set_points_are_refused():
    net = radial(10.0, x_pu=0.1)
    with pytest.raises(InputError, match="odd"):
        study_of(net, "pwl-ac", options={"breakpoints": 8})
    add_gen(net, 1, 20.0, max_q_mvar=10.0)
    net.gen.loc[1, "vm_pu"] = 1.08
    with pytest.raises(InputError, match=r"gen:1 is to hold 1\.08 pu"):
        tepplat.validate(study_of(net, "linear-ac", options={"hold_voltages": True}))


@pytest.mark.parametrize(("mva", "is_close"), [(30, True), (300, True), (30000, False)])
def test_an_idle_rating_leaves_the_losses_alone_or_is_warned_of(mva, is_close):
    net = sketch()
    net.line.at[join(net, 1, 2, mva, x_pu=0.1), "r_ohm_per_km"] = 3.0
    pp.create_load(net, 2, 20)

    result = planned(net, model={"physics": "pwl-ac"})

    true_mw = run_ac(result.net()).res_line.pl_mw.sum()
    assert (result.formulations["pwl-ac"]["mean_loss_mw"] == pytest.approx(true_mw, rel=0.15)) == is_close
    assert any("far below their ratings" in warning for warning in result.warnings) != is_close
