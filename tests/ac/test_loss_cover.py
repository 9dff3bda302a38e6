"""Who covers a planned dispatch's losses, against hand cases and pandapower's flows and optimal flows."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import merge_nets

from support.ac_reference import broken_limits, converges, with_setpoints
from tepplat.ac import AcState


def feeder(*units, rating_mva=500.0):
    """A slack at bus 0, a lossy line, and 100 MW of load at bus 1. A unit is (bus, MW, most MW, price)."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 6, 12, 0, rating_mva / (110 * np.sqrt(3)))
    pp.create_load(net, 1, 100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=1000), "ext_grid", 90)
    net.ext_grid["p_disp_mw"] = 0.0
    for bus, p_mw, max_mw, price in units:
        unit = pp.create_sgen(net, bus, p_mw, controllable=True, min_p_mw=0, max_p_mw=max_mw)
        if isinstance(price, list):
            pp.create_pwl_cost(net, unit, "sgen", price)
        else:
            pp.create_poly_cost(net, unit, "sgen", price)
    return net


def replayed(net, verdict="pass"):
    """The outcome, and the net with its set-points after pandapower has found that they hold."""
    outcome = AcState(net).assess()
    assert outcome.verdict == verdict
    saved = with_setpoints(net, outcome.setpoints)
    assert broken_limits(saved) == set()
    assert saved.sgen.p_mw.between(saved.sgen.min_p_mw - 1e-4, saved.sgen.max_p_mw + 1e-4).all()
    return outcome, saved


def import_for(net, load_mw):
    """What the line takes at bus 0 to deliver so much."""
    bare = copy.deepcopy(net)
    bare.sgen["p_mw"], bare.load["p_mw"] = 0.0, load_mw
    assert converges(bare)
    return bare.res_ext_grid.p_mw[0]


def test_the_cheapest_unit_fills_up_and_the_next_gives_the_rest():
    net = feeder((0, 100, 102, 10), (0, 0, 50, 20), (0, 0, 500, 50))
    outcome, saved = replayed(net)
    rest = import_for(net, 100) - 102
    np.testing.assert_allclose(saved.sgen.p_mw, [102, rest, 0], atol=1e-5)
    assert outcome.loss_cost_per_h == pytest.approx(2 * 10 + rest * 20)


def test_a_piecewise_cost_counts_at_the_units_output():
    net = feeder((0, 100, 200, [[0, 101, 10], [101, 200, 60]]), (0, 0, 50, 20))
    np.testing.assert_allclose(replayed(net)[1].sgen.p_mw, [101, import_for(net, 100) - 101], atol=1e-5)


def test_rising_costs_share_the_losses_at_one_marginal_cost():
    net = feeder((0, 75, 200, 10), (0, 25, 200, 10))
    net.poly_cost.loc[net.poly_cost.et == "sgen", "cp2_eur_per_mw2"] = 0.1, 0.3
    np.testing.assert_allclose(
        replayed(net)[1].sgen.p_mw, import_for(net, 100) * np.array([0.75, 0.25]), atol=0.6
    )


def test_a_unit_beside_the_load_wins_if_the_further_losses_outweigh_its_price():
    for price, is_local in ((10.5, True), (12, False)):  # a further MW over the line loses about 11%
        saved = replayed(feeder((0, 100, 200, 10), (1, 0, 50, price)))[1]
        assert (saved.sgen.p_mw[1] > 4) == is_local
        assert (saved.sgen.p_mw[0] > 104) != is_local


def test_a_unit_behind_a_full_line_gives_only_what_the_line_can_take():
    net = feeder((0, 78, 200, 10), (1, 22, 50, 40), rating_mva=80)
    saved = replayed(net)[1]
    assert 99.5 < saved.res_line.loading_percent[0] <= 100
    assert saved.sgen.p_mw[1] > 23
    assert saved.res_ext_grid.p_mw[0] == pytest.approx(0, abs=1e-5)


def test_where_too_many_losses_were_planned_the_dearest_units_give_way():
    net = feeder((0, 90, 90, 10), (0, 18, 50, 20), (0, 2, 50, 50))
    net.ext_grid["planned_losses_mw"] = 10.0
    outcome, saved = replayed(net)
    needed = import_for(net, 100)
    np.testing.assert_allclose(saved.sgen.p_mw, [90, needed - 90, 0], atol=1e-5)
    assert outcome.loss_cost_per_h == pytest.approx(-2 * 50 - (108 - needed) * 20)


def test_losses_that_were_planned_exactly_add_nothing():
    needed = import_for(feeder((0, 0, 1, 1)), 100)
    net = feeder((0, needed, 200, 10), (0, 0, 50, 20))
    net.ext_grid["planned_losses_mw"] = needed - 100
    assert replayed(net)[0].loss_cost_per_h == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("limit", "has_costs"), [("dc", True), ("current", False)])
def test_an_idle_slack_is_not_asked_to_give_planned_losses_back(limit, has_costs):
    net = feeder((0, 110, 200, 10), (0, 0, 50, 20))
    net.ext_grid["planned_losses_mw"] = 10.0
    if not has_costs:
        net.poly_cost = net.poly_cost.iloc[:0]
    outcome = AcState(net, limit, redispatch="none").assess()
    assert outcome.verdict == "pass"
    assert outcome.setpoints["sgen:0:p_mw"] == pytest.approx(100 if limit == "dc" else import_for(net, 100))


def test_each_island_covers_its_own_losses():
    one = feeder((0, 100, 200, 10), (0, 0, 50, 20))
    other = feeder((0, 100, 100, 30), (0, 0, 50, 40))
    saved = replayed(merge_nets(one, other, validate=False, net2_reindex_log_level=None))[1]
    needed = import_for(one, 100)
    np.testing.assert_allclose(saved.sgen.p_mw, [needed, 0, 100, needed - 100], atol=1e-5)


def test_the_search_neither_undoes_a_dispatch_out_of_merit_nor_drains_storage():
    """As security would have it, the dear unit runs while the cheap one has room. Only a voltage is wrong."""
    net = feeder((0, 60, 200, 10), (1, 30, 50, 50))
    pp.create_storage(net, 1, -10, 100, controllable=True, min_p_mw=-40, max_p_mw=40)
    net.ext_grid["controllable"], net.bus.loc[1, "min_vm_pu"] = True, 1.0
    outcome, saved = replayed(net, "redispatched")
    assert (saved.sgen.p_mw[1], saved.storage.p_mw[0]) == pytest.approx((30, -10), abs=0.5)
    added = outcome.loss_cost_per_h + outcome.redispatch_cost_per_h
    assert added == pytest.approx(10 * outcome.losses_mw, rel=0.35)


def test_after_an_outage_all_units_still_share_by_headroom():
    net = feeder((1, 50, 50, 5), (1, 50, 95, 10), (1, 0, 15, 80))
    net.ext_grid["max_p_mw"] = 0.0
    (outcome,) = AcState(net).after(["sgen:0"])
    assert [outcome.setpoints[f"sgen:{i}:p_mw"] for i in (1, 2)] == pytest.approx([87.5, 12.5])


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("name", ["case9", "case39", "case118"])
def test_the_added_cost_is_near_that_of_pandapowers_optimal_flow(network, name):
    net = network(name)
    net.ext_grid["controllable"] = True
    pp.rundcopp(net)
    planned_cost = net.res_cost
    net.gen["p_mw"], net.ext_grid["p_disp_mw"] = net.res_gen.p_mw, net.res_ext_grid.p_mw
    outcome = AcState(net).assess()
    assert outcome.verdict != "fail"
    assert broken_limits(with_setpoints(net, outcome.setpoints)) == set()
    pp.runopp(net, numba=False)
    least = net.res_cost - planned_cost
    assert 0.99 * least <= outcome.loss_cost_per_h + outcome.redispatch_cost_per_h <= 1.35 * least
