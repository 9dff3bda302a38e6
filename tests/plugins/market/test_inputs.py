"""Offers, bids and options as users give them."""

import pandas as pd
import pytest

import tepplat
from support import toy_plugins
from support.random_studies import random_toy

TOY = random_toy(0, candidates=1, states=2)
LOAD_MW = TOY.load_mw[0]


@pytest.fixture(scope="module")
def study():
    net = TOY.net()
    net.gen["name"] = ["coal", "gas", "gas", "farm"]
    return TOY.study(formulations={"market": {}}).with_overrides({"network": net})


def offers(*rows):
    return pd.DataFrame(rows, columns=["unit", "size_mw", "price_per_mwh"])


def bids(*rows):
    return pd.DataFrame(rows, columns=["load", "size_mw", "price_per_mwh"])


def clear(study, others=None, **options):
    overrides = {f"formulations.market.{name}": value for name, value in options.items()}
    return tepplat.validate(study.with_overrides(overrides | (others or {})), {"c0": 1})


def changed(table, row, **cells):
    net = TOY.net()
    for column, value in cells.items():
        if column == "controllable":
            net[table][column] = table != "load"
        net[table].loc[row, column] = value
    return {"network": net}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bids": bids(("load:0", 5, 90), ("load:77", 5, 90))}, r"row \d, column 'load'.*no load 'load:77'"),
        ({"bids": bids(("gen:0", 5, 90))}, "no load 'gen:0'"),
        ({"bids": bids(("load:0", -5, 90))}, "column 'size_mw'"),
        ({"bids": bids(("load:0", 5, None))}, "column 'price_per_mwh'"),
        ({"bids": bids()}, "no bids"),
        ({"bids": "missing.csv"}, "missing.csv"),
        ({"bids": 3}, "can't be of type int"),
        ({"bids": bids(("load:0", 5, 2000)), "min_demand_share": 0.5}, "above the price of shedding"),
        ({"offers": offers(("cole", 5, 9))}, "no unit 'cole'. Did you mean 'coal'"),
        ({"offers": offers(("gas", 5, 9))}, "several units are named 'gas'.*gen:1, gen:2"),
        (
            {"offers": offers(("coal", 200, 9), ("gen:0", 300, 12))},
            "500 MW in all, above its max_p_mw of 300",
        ),
        ({"min_demand_share": 90}, "min_demand_share"),
        ({"curtailment_cost": -1}, "curtailment_cost"),
        ({"wind_profiles": ["wnd"]}, "Did you mean 'wind'"),
        ({"others": {"model.dispatch": "given"}}, "a market chooses the dispatch"),
    ],
)
def test_refusals(study, options, message):
    with pytest.raises(tepplat.InputError, match=message):
        clear(study, **options)


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("gen", {"controllable": False}, "held at 0 MW"),
        ("gen", {"min_p_mw": 50}, "below its min_p_mw"),
        ("load", {"controllable": True, "min_p_mw": 0, "max_p_mw": 9}, "controllable"),
        ("load", {"p_mw": 0}, "takes no power"),
    ],
)
def test_elements_that_cannot_trade_are_refused(study, table, cells, message):
    blocks = {"offers": offers(("gen:1", 5, 9))} if table == "gen" else {"bids": bids(("load:1", 5, 90))}
    with pytest.raises(tepplat.InputError, match=message):
        clear(study, changed(table, 1, **cells), **blocks)


def test_what_is_assumed_is_said(study):
    result = clear(
        study,
        changed("load", 1, in_service=False),
        offers=offers(("gen:0", 300, 15)),
        bids=bids(("load:0", 2 * LOAD_MW, 900), ("load:1", 5, 90)),
    )
    said = " ".join(result.warnings)
    assert "keep the network's costs: gen:1, gen:2." in said
    assert "out of service are left out: load:1." in said
    assert f"load:0 ({2 * LOAD_MW} MW for {LOAD_MW})" in said
    assert "doesn't count their benefit: load:2, load:3, load:4." in said
    demand_mw = 2 * LOAD_MW + sum(TOY.load_mw[2:])
    assert result.tables["states"].load_mw.tolist() == pytest.approx(demand_mw * TOY.states.load)


@pytest.mark.slow
def test_files_and_names_give_the_same_as_frames_and_indices(study, tmp_path):
    offers(("coal", 100, 40), ("coal", 50, 5)).to_csv(tmp_path / "offers.csv", index=False, sep=";")
    by_name = clear(study, offers=tmp_path / "offers.csv")
    by_index = clear(study, offers=offers(("gen:0", 50, 5), ("gen:0", 100, 40)))
    assert by_name.objective == pytest.approx(by_index.objective)
    assert by_name.objective != pytest.approx(clear(study).objective)


def test_a_units_least_output_holds_below_its_offers(study):
    result = clear(study, changed("gen", 2, min_p_mw=20), offers=offers(("gen:2", 100, 500)))
    assert result.tables["dispatch"].query("unit == 'gen:2'").p_mw.min() == pytest.approx(20)


def test_only_the_named_profiles_count_as_wind(study):
    result = clear(study, wind_profiles=[], curtailment_cost=50)
    assert result.formulations["market"]["wind_utilisation_percent"] is None
    assert any("curtailment_cost has no effect" in warning for warning in result.warnings)


@pytest.mark.slow
def test_outages_secure_the_minimum_demand():
    def secured(min_share):
        market = {"bids": bids(("load:0", 1000, 90)), "min_demand_share": min_share}
        return tepplat.plan(TOY.study(plugins=[toy_plugins], formulations={"market": market, "losses": {}}))

    assert any("1% of the bids, is secure" in warning for warning in secured(0.01).warnings)
    assert secured(0.9).infeasibility["unserved_mw"] > 100


@pytest.mark.slow
def test_stages_are_reported_apart():
    result = tepplat.plan(TOY.study(plugins=[toy_plugins], formulations={"market": {}, "growth": {}}))
    stages, demand_mwh = result.tables["market_stages"], TOY.weights @ TOY.states.load * sum(TOY.load_mw)
    assert (stages.consumption_mwh + stages.unserved_mwh).tolist() == pytest.approx(
        [0.7 * demand_mwh, 1.2 * demand_mwh]
    )
    assert result.formulations["market"]["welfare"] == stages.welfare.iloc[-1]
    assert result.objective == pytest.approx(result.costs["investment"] - stages.welfare @ [2, 1])
