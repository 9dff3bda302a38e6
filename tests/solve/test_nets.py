"""The state that was planned is the net that is checked and saved."""

import copy
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest

import tepplat
from support.grid_checks import add_line
from tepplat import plugin
from tepplat.testing import check_plugin, tiny_study

PLAN = {"0-3": 1, "0-2": 1}
AS_DISPATCHED = {"ac": {"redispatch": "none"}}


def trial(**methods):
    return type("Trial", (plugin.Formulation,), {"name": "trial", "__doc__": "A trial.", **methods})


def validated(sections=None, **methods):
    study = tiny_study(trial(**methods), formulations={"trial": {}}, **(sections or {}))
    return tepplat.validate(study, PLAN)


def changing(kind, name, **changes):
    def shape_grid(_, grid):
        own = tuple(replace(each, **changes) if each.name == name else each for each in getattr(grid, kind))
        return replace(grid, **{kind: own})

    return shape_grid


def with_cell(table, index, **values):
    def edit(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return edit


def draw(_, state):
    state.add_injection(state.grid.bus(3), -20.0, q_mvar=-5.0, max_mw=20.0)


def add_load(_, grid):
    return replace(grid, loads=(*grid.loads, plugin.Load("new", 3, 20.0, 5.0, sheddable=False)))


def add_ward(net):
    pp.create_ward(net, 3, 20.0, 5.0, 0.0, 0.0)


@pytest.mark.parametrize("physics", ["dc", "pwl-ac"])
@pytest.mark.parametrize(
    ("methods", "edit"),
    [
        ({"build_dispatch": draw}, add_ward),
        ({"shape_grid": add_load}, add_ward),
        (
            {"shape_grid": changing("branches", "line:3", rating_mva=60)},
            with_cell("line", 3, max_loading_percent=60),
        ),
        (
            {"shape_grid": changing("branches", "line:3", x_pu=40 * 9 / 5290 * 2)},
            with_cell("line", 3, x_ohm_per_km=0.8),
        ),
        ({"shape_grid": changing("buses", "3", min_vm_pu=1.01)}, with_cell("bus", 3, min_vm_pu=1.01)),
        ({"shape_grid": changing("units", "ext_grid:0", max_mw=150)}, with_cell("ext_grid", 0, max_p_mw=150)),
        ({"shape_grid": changing("units", "gen:0", max_mvar=5)}, with_cell("gen", 0, max_q_mvar=5)),
        (
            {"shape_grid": changing("units", "gen:0", cost=plugin.CostCurve((35.0,)))},
            with_cell("poly_cost", 1, cp1_eur_per_mw=35),
        ),
    ],
    ids=["injection", "load", "rating", "reactance", "voltage", "capacity", "reactive", "cost"],
)
def test_a_plugins_change_is_judged_as_the_same_change_of_the_net(methods, edit, physics):
    sections = {"checks": AS_DISPATCHED, "model": {"physics": physics}}
    net = copy.deepcopy(tiny_study().net)
    edit(net)
    right = tepplat.validate(tiny_study(**sections).with_overrides({"network": net}), PLAN)
    result = validated(sections, **methods)
    assert result.objective == pytest.approx(right.objective)
    assert not any("plugin's change" in warning for warning in result.warnings)
    for table in ("ac_verdicts", "ac_buses"):
        pd.testing.assert_frame_equal(result.tables[table], right.tables[table], atol=1e-2)
    found, wanted = (each.tables["ac_violations"][["state", "element", "limit"]] for each in (result, right))
    pd.testing.assert_frame_equal(found, wanted)


def test_a_change_that_no_net_can_hold_is_warned_of():
    result = validated(shape_grid=changing("branches", "line:3", shift_rad=0.01))
    assert any("(shift_rad)" in warning and "line:3" in warning for warning in result.warnings)


def test_shape_net_reaches_the_checks_and_the_saved_result(tmp_path):
    def build_state(_, state):
        state.report("size", {"bank": state.data([10, 20, 30, 40])})

    def shape_net(_, net, values):
        pp.create_shunt(net, 3, q_mvar=values["size"]["bank"], in_service=values["size"]["bank"] != 30)

    result = validated({"checks": AS_DISPATCHED}, build_state=build_state, shape_net=shape_net)
    saved = tepplat.load_result(result.save(tmp_path))
    for state, q_mvar in enumerate([10, 20, 30, 40]):
        net = saved.net(state)
        assert net.shunt[["q_mvar", "in_service"]].to_numpy().tolist() == [[q_mvar, q_mvar != 30]]
        pp.runpp(net, numba=False, enforce_q_lims=True)
        judged = result.tables["ac_buses"].query("state == @state").vm_pu
        assert judged.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-3)


def test_shape_net_must_add_the_same_rows_in_every_state():
    def shape_net(_, net, values):
        if values["load_mw"]["load:0"] < 150:
            pp.create_shunt(net, 3, q_mvar=1)

    with pytest.raises(tepplat.PluginError, match=r"net\.shunt has other rows"):
        validated(shape_net=shape_net)


@pytest.mark.parametrize("dispatch", ["optimal", "given"])
def test_losses_that_were_planned_are_paid_once(dispatch):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500), "ext_grid", 10)
    add_line(net, 0, 1)
    add_line(net, 1, 2)
    pp.create_load(net, 2, 120)
    pp.create_shunt(net, 1, 0, p_mw=1)
    result = tepplat.plan(net, model={"physics": "pwl-ac", "dispatch": dispatch})
    pp.runpp(net, numba=False)
    paid = result.objective + result.checks["ac"]["loss_cost"] + result.checks["ac"]["redispatch_cost"]
    assert paid == pytest.approx(8760 * 10 * net.res_ext_grid.p_mw[0], rel=1e-6)


class Mothball(plugin.Formulation):
    """`gen:0` gives no more than is kept of it, and keeping it costs."""

    name = "mothball"

    def stages(self):
        return [plugin.Stage(2030, 1.0, 1.0), plugin.Stage(2035, 1.0, 0.4)]

    def build_investment(self, investment):
        investment.add_decision(
            plugin.Decision("kept:old", "old", "kept unit", 200, 1e4, block_mw=50, may_fall=True)
        )

    def build_state(self, state):
        state.operator.kept = pyo.Constraint(expr=state.output("gen:0") <= state.amount("kept:old"))


def test_a_decision_may_fall_between_stages(tmp_path):
    sections = {"formulations": {"mothball": {}}, "candidates": pd.DataFrame(), "plants": pd.DataFrame()}
    result, study = check_plugin(Mothball, **sections), tiny_study(Mothball, **sections)

    def plan_of(first, second):
        return pd.DataFrame({"name": "old", "capacity_mw": [first, second - first], "year": [2030, 2035]})

    costs = {
        (a, b): tepplat.validate(study, plan_of(a, b)).objective for a in (100, 150, 200) for b in (0, 50, a)
    }
    first, second = min(costs, key=costs.get)
    assert second < first and result.plan.capacity_mw.tolist() == [first, second - first]
    assert f"and later retire {first - second} MW" in repr(result)
    assert tepplat.validate(study, result.save(tmp_path)).objective == pytest.approx(costs[first, second])
    with pytest.raises(tepplat.InputError, match="comes to -50"):
        tepplat.validate(study, plan_of(100, -50))
    with pytest.raises(tepplat.InputError, match="-1 is negative"):
        tepplat.validate(tiny_study(), {"0-3": -1})


class Retirement(Mothball):
    def stages(self):
        return ()


@pytest.mark.parametrize("foresight", ["perfect", "rolling"])
@pytest.mark.parametrize("repair", [False, True])
def test_a_decision_falls_under_any_foresight_and_through_a_repair(foresight, repair):
    stages = {"years": [2030, 2035], "load_growth": -0.15, "foresight": foresight}
    net = copy.deepcopy(tiny_study().net)
    net.load.at[1, "q_mvar"] = 70.0 * repair  # too much for the plan that DC finds
    net.bus[["min_vm_pu", "max_vm_pu"]] = 1.01, 1.03
    bank = {"name": "bank", "kind": "shunt", "from_bus": 3, "q_mvar": -60, "annual_cost": 1e5}
    study = tiny_study(
        Retirement,
        network=net,
        formulations={"mothball": {}, "multistage": stages},
        checks={"ac": {"repair": repair}},
        candidates=pd.DataFrame([bank]),
        plants=pd.DataFrame(),
    )

    result = tepplat.plan(study)

    assert result.passed and ("bank" in set(result.plan.name)) == repair
    kept = result.plan[result.plan.name == "old"]
    assert kept.capacity_mw.iloc[-1] < 0 and kept.year.iloc[-1] == 2035
    assert tepplat.validate(study, result.plan).objective == pytest.approx(result.objective)
