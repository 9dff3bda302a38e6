"""Transfers small enough to work out by hand, and studies that are refused."""

from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

import tepplat
from support.random_studies import Toy

# Bus 0 sends 60 MW to bus 1 over one line, and bus 2 has nothing.
PAIR = Toy(
    load_mw=[0, 60, 0],
    lines=[(0, 1, 0.1, 100), (1, 2, 0.1, 100)],
    units=[(0, 300, 10, False)],
    candidates=[],
    states=pd.DataFrame({"scenario": ["s"], "probability": 1.0, "hours": 8760, "load": 1.0, "wind": 0.5}),
)


def validate(net, plan=None, sections=None, **options):
    sections = {"checks": {"ac": {"enabled": False}}} | (sections or {})
    atc = {"source": [0], "sink": [1, 2]} | options
    return tepplat.validate(tepplat.Study(net, formulations={"atc": atc}, **sections), plan)


def outcome(result, state=0):
    row = result.tables["atc_states"].iloc[state]
    return pytest.approx(row.atc_mw, abs=1e-5), row.element, row["limit"]


@pytest.fixture
def net():
    net = PAIR.net()
    del net.gen["profile"]
    return net


def test_a_rating_limits_and_the_ac_figure_stands_beside(net):
    result = validate(net, ac_states=1, ac_limit="mva")
    assert outcome(result) == (40, "line:0", "rating")
    row = result.tables["atc_states"].iloc[0]
    assert (row.ac_element, row.factor) == ("line:0", pytest.approx(40 / 60))
    # Reactive power and losses take a few percent of the line.
    assert 33 < row.ac_atc_mw < 100 / 1.04**0.5 - 60


@pytest.mark.parametrize(("physics", "error_share"), [("linear-ac", 1), ("pwl-ac", 0.5)])
def test_linearised_ac_is_nearer_to_ac_than_dc_is(net, physics, error_share):
    sections = {"model": {"physics": physics}, "physics": {physics: {"polygon_sides": 64}}}
    row = validate(net, None, sections, ac_states=1, ac_limit="mva").tables["atc_states"].iloc[0]
    assert (row.element, row["limit"]) == ("line:0", "rating")
    assert abs(row.atc_mw - row.ac_atc_mw) < error_share * (40 - row.ac_atc_mw)


def test_a_spent_source_is_the_limit_also_where_losses_give_voltages_a_price(net):
    net.gen["max_p_mw"] = 70.0
    assert outcome(validate(net)) == (10, "generation", "max_p_mw")
    mw, *limit = outcome(validate(net, None, {"model": {"physics": "pwl-ac"}}))
    assert limit == ["generation", "max_p_mw"]
    assert 9 < mw.expected < 10


def test_under_the_dispatch_rule_full_and_idle_units_drop_out():
    toy = replace(PAIR, units=[(0, 20, 5, False), (0, 55, 10, False), (0, 99, 50, False)])
    net = toy.net()
    assert outcome(validate(net, shift="dispatch")) == (15, "gen:1", "max_p_mw")
    net.gen.loc[1, "max_p_mw"] = 40.0
    assert outcome(validate(net, shift="dispatch")) == (0, "generation", "max_p_mw")


@pytest.mark.parametrize("shift", ["free", "dispatch"])
def test_an_hvdc_link_is_reset_for_the_transfer_once_it_is_built(net, shift):
    link = {"name": "link", "kind": "hvdc", "from_bus": 0, "to_bus": 1, "rating_mva": 25, "annual_cost": 1}
    sections = {"candidates": pd.DataFrame([link])}
    assert outcome(validate(net, None, sections, shift=shift))[0] == 40
    assert outcome(validate(net, {"link": 1}, sections, shift=shift))[0] == 65


def test_a_sink_that_is_cut_off_has_no_capability(net):
    pp.create_load(net, 2, 5.0)
    net.line.loc[1, "in_service"] = False
    result = validate(net)
    assert outcome(result) == (0, "sink", "unreachable")
    assert result.tables["atc_states"].shed_mw[0] == pytest.approx(5)


def test_a_transfer_that_nothing_limits_is_cut_off_with_a_warning(net):
    net.line["max_i_ka"] = 99999.0
    net.gen["in_service"] = False
    pp.create_ext_grid(net, 0)
    result = validate(net, weight=1)
    assert outcome(result) == (600, "none", "ceiling")
    assert any("meets no limit" in warning for warning in result.warnings)


def test_loads_grow_by_their_own_base_in_each_state(net):
    pp.create_load(net, 2, 30.0)
    net.load["profile"] = ["load", "far"]
    net.line.loc[0, "parallel"] = 3
    net.line.loc[1, "df"] = 0.4
    states = pd.DataFrame({"load": [1, 0.5, 0], "far": [0.5, 1, 0]})
    result = validate(net, None, {"scenarios": states})
    assert outcome(result, 0) == (25 / 15 * 75, "line:1", "rating")
    assert outcome(result, 1) == (10 / 30 * 60, "line:1", "rating")
    assert outcome(result, 2) == (0, "sink", "no_load")


def test_a_given_set_point_above_its_limit_leaves_the_study_feasible(net):
    pp.create_gen(net, 0, 50.0, min_p_mw=0.0, max_p_mw=10.0, controllable=True)
    net.gen.loc[0, "max_p_mw"] = 10.0
    assert outcome(validate(net, None, {"model": {"dispatch": "given"}})) == (0, "generation", "max_p_mw")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": []}, "the source is empty"),
        ({"sink": None}, "the sink is empty"),
        ({"sink": [7]}, "sink: unknown bus '7'"),
        ({"source": "north"}, "unknown zone or bus 'north'"),
        ({"source": [0, 1]}, "bus 1 is in both the source and the sink"),
        ({"sink": [2]}, "the sink has no load"),
        ({"source": [2], "sink": [1]}, "the source has no unit"),
        ({"transfers": [{}, {"sink": [0]}]}, "entry 2: bus 0 is in both"),
        ({"transfers": [{"name": "a"}, {"name": "a"}]}, "another transfer is called 'a'"),
        ({"weight": -1}, "weight"),
    ],
)
def test_refusals(net, options, message):
    with pytest.raises(tepplat.InputError, match=message):
        validate(net, **options)


def test_a_switch_between_source_and_sink_is_an_overlap(net):
    pp.create_switch(net, 0, 2, "b")
    with pytest.raises(
        tepplat.InputError, match="closed switch joins the source to the sink, at buses 0 and 2"
    ):
        validate(net)


def test_a_net_that_ac_cannot_model_keeps_its_plan(net):
    pp.set_user_pf_options(net, distributed_slack=True)
    result = validate(net, ac_states=1)
    assert outcome(result) == (40, "line:0", "rating")
    assert any("no AC figures" in warning for warning in result.warnings)
