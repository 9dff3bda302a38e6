"""`model.losses`: by hand, against `runpp`, and beside other formulations. `tests/properties` enumerates."""

import numpy as np
import pandapower as pp
import pytest

import tepplat
from support.mixes import Draw
from support.sketches import built, circuits, hourly_cost, join, levels, sketch
from tepplat import plugin
from tepplat.testing import check_plugin, tiny_study

R_PU = 0.01


def lossy(*corridors, r_pu=R_PU, **arguments):
    net = sketch(*corridors, **arguments)
    net.line["r_ohm_per_km"] = 100 * r_pu
    return net


def study(net, model=None, **sections):
    defaults = {
        "solver": {"workers": 1, "gap": 1e-9},
        "checks": {"ac": {"enabled": False}},
        "analyses": {"benefits": {"enabled": False}},
    }
    return tepplat.Study(net, model={"losses": True} | (model or {}), **defaults | sections)


def feeder(load_mw, *corridors, **arguments):
    net = lossy(*corridors or [(1, 2)], **arguments)
    pp.create_load(net, 2, load_mw)
    return net


class Seen(plugin.Formulation):
    """Reports each branch's loss."""

    name = "seen"

    def report(self, solution):
        return plugin.Report("", tables={"loss_mw": solution.values["loss_mw"]})


SEEN = {"plugins": [Seen], "formulations": {"seen": {}}}


@pytest.mark.parametrize("dispatch", ["optimal", "given"])
def test_half_of_the_loss_is_drawn_at_each_end(dispatch):
    result = tepplat.validate(study(feeder(80), {"dispatch": dispatch}, physics={"dc": {"loss_steps": 100}}))
    loss_mw, flow_mw = result.formulations["dc"]["mean_loss_mw"], result.tables["flows"].p_mw.item()
    assert loss_mw == pytest.approx(R_PU * flow_mw**2 / 100, rel=1e-4)
    assert flow_mw == pytest.approx(80 + loss_mw / 2)
    assert hourly_cost(result) == pytest.approx(20 * (80 + loss_mw))
    prices, marginal = result.tables["prices"].set_index("bus").price_per_mwh, R_PU * flow_mw / 100
    assert prices[2] == pytest.approx(20 * (1 + marginal) / (1 - marginal), rel=2e-4)
    net = result.net()
    assert (net.ext_grid.planned_losses_mw.item(), net.load.p_mw.sum()) == pytest.approx((loss_mw, 80))
    assert net.shunt.empty


def test_a_circuit_is_built_for_the_losses_it_saves_and_one_unbuilt_loses_nothing():
    # A twin halves 0.64 MW at 20 a MWh: 56,000 a year.
    offer = circuits((1, 2), r_pu=R_PU, annual_cost=45_000.0, max_count=2)
    result = tepplat.plan(study(feeder(80), candidates=offer, **SEEN))
    assert built(result) == {"1-2": 1}
    loss_mw = result.tables["seen_loss_mw"].iloc[0]
    assert loss_mw.tolist() == pytest.approx([0.16, 0.16, 0], rel=0.08)
    assert built(tepplat.plan(study(feeder(80), {"losses": False}, candidates=offer))) == {}


@pytest.mark.parametrize("max_i_ka", [np.nan, 1e3])
def test_a_rating_that_says_nothing_does_not_coarsen_the_curve(max_i_ka):
    net = feeder(100)
    net.line["max_i_ka"] = max_i_ka
    offer = circuits((1, 2), annual_cost=1e9)  # its big-M must allow for the load and the loss
    result = tepplat.plan(study(net, candidates=offer, scenarios=levels(load=[0.7, 1.0])))
    table = result.tables["dc_losses"]
    assert result.tables["states"].shed_mw.sum() == 0
    assert table.loss_mw.tolist() == pytest.approx([0.49, 1.0], rel=0.1)


def test_a_negative_resistance_gives_no_power():
    result = tepplat.validate(study(feeder(80, r_pu=-R_PU)))
    assert hourly_cost(result) == pytest.approx(20 * 80)
    assert any("negative resistance" in warning for warning in result.warnings)


@pytest.mark.parametrize(("price", "burns"), [(-10.0, True), (0.0, False)])
def test_power_is_burnt_only_where_that_pays_and_is_reported(price, burns):
    net = feeder(40, min_p_mw=0.0)
    wind = pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=200, controllable=True)
    net.sgen["profile"] = "wind"
    pp.create_poly_cost(net, wind, "sgen", price)
    result = tepplat.validate(study(net, scenarios=levels(load=[1.0, 1.0], wind=[0.1, 1.0])))
    summary, table = result.formulations["dc"], result.tables["dc_losses"]
    assert (table.excess_mw > 0).tolist() == [False, burns]
    assert summary["states_off_curves"] == burns == any("burn" in warning for warning in result.warnings)
    assert summary["max_excess_mw"] == pytest.approx(table.loss_mw[1] - table.quadratic_loss_mw[1], abs=0.02)


@pytest.mark.parametrize("name", ["rts24", "case39"])
def test_losses_are_within_a_tenth_of_runpp_and_reach_the_net_once(network, name):
    result = tepplat.validate(study(network(name), scenarios=levels(load=[0.6, 0.8, 1.0])))
    for state, planned_mw in enumerate(result.tables["dc_losses"].loss_mw):
        net = result.net(state)
        pp.runpp(net, numba=False)
        true_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        assert planned_mw == pytest.approx(true_mw, rel=0.1)
        assert net.ext_grid.planned_losses_mw.sum() == pytest.approx(planned_mw)
        unplanned_mw = net.res_ext_grid.p_mw.sum() - net.ext_grid.p_disp_mw.sum()
        assert unplanned_mw == pytest.approx(true_mw - planned_mw, abs=1e-3)


@pytest.mark.parametrize("mode", ["corrective", "preventive"])
def test_losses_count_after_an_outage(mode):
    """The line that is left carries the load within its rating, but not the losses too."""
    sections = {"candidates": circuits((1, 2), annual_cost=1e6), "formulations": {"security": {"mode": mode}}}
    net = feeder(99.9, (1, 2), (1, 2))
    assert built(tepplat.plan(study(net, **sections))) == {"1-2": 1}
    assert built(tepplat.plan(study(net, {"losses": False}, **sections))) == {}


def test_security_that_rests_on_losses_is_doubted():
    net = feeder(50, (1, 2), (1, 2), (1, 3), (1, 3))
    export = pp.create_load(net, 3, 0)
    for export_mw, is_doubted in ((99.0, False), (100.3, True)):
        net.load.loc[export, "p_mw"] = -export_mw
        warnings = tepplat.validate(study(net, formulations={"security": {}})).warnings
        assert any("only thanks to losses" in warning for warning in warnings) == is_doubted


def test_a_transfer_case_draws_the_losses_of_its_state_and_burns_nothing():
    net = feeder(60)
    join(net, 2, 3)
    transfer = {"source": [1], "sink": [2], "ac_states": 0}
    result = tepplat.validate(study(net, formulations={"atc": transfer}))
    table = result.tables["atc_states"]
    assert table.atc_mw.item() == pytest.approx(100 - result.tables["flows"].p_mw[0])
    assert (table.element.item(), table["limit"].item()) == ("line:0", "rating")


@pytest.mark.parametrize(
    "formulations",
    [
        {"market": {}, "cvar": {}, "multistage": {"years": [2030, 2035], "load_growth": 0.02}},
        pytest.param({"atc": {"source": "west", "sink": "east", "weight": 500}}, marks=pytest.mark.slow),
    ],
    ids=["market-cvar-stages", "atc"],
)
def test_methods_agree_beside_other_formulations(formulations):
    first, second = (
        tepplat.plan(tiny_study(model={"losses": True}, formulations=formulations, solver={"method": method}))
        for method in ("extensive", "decomposition")
    )
    assert first.objective == pytest.approx(second.objective, rel=1e-6)
    assert first.formulations["dc"]["mean_loss_mw"] > 1


@pytest.mark.slow
def test_a_plugin_conforms_with_losses():
    check_plugin(Draw, model={"losses": True}, formulations={"draw": {}})


def test_pwl_ac_keeps_its_own_losses_and_linear_ac_is_refused():
    net = feeder(80)
    on, off = (
        tepplat.validate(study(net, {"physics": "pwl-ac", "losses": losses}, **SEEN))
        for losses in (True, False)
    )
    assert on.objective == off.objective
    assert off.tables["seen_loss_mw"]["line:0"].item() == pytest.approx(hourly_cost(off) / 20 - 80)
    with pytest.raises(tepplat.InputError, match="'linear-ac' has no losses"):
        tepplat.plan(study(net, {"physics": "linear-ac"}))


def test_the_dc_contingency_check_sees_the_planned_flows():
    """Without the losses, the slack would give less and the full lines from bus 3 would carry more."""
    net = feeder(150, (1, 2), (1, 2), (3, 2), (3, 2), price=50.0)
    pp.create_poly_cost(net, pp.create_gen(net, 3, 0, min_p_mw=0, max_p_mw=300, controllable=True), "gen", 10)
    checks = {"ac": {"enabled": False}, "contingency": {"physics": "dc", "redispatch": "none"}}
    result = tepplat.validate(study(net, formulations={"security": {"mode": "preventive"}}, checks=checks))
    assert result.checks["contingency"]["passed"]
    assert result.tables["contingency_outages"].max_loading_percent.max() == pytest.approx(100)
