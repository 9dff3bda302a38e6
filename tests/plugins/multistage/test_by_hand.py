"""Two-bus studies whose answers are worked out by hand."""

from importlib import import_module

import pandapower as pp
import pandas as pd
import pytest

import tepplat
from support.random_studies import Toy
from support.sketches import sketch
from tepplat.testing import check_plugin, tiny_study

BANDS = [
    {"up_to_mw": 200, "annual_cost_per_mw_km": 18},
    {"up_to_mw": 400, "annual_cost_per_mw_km": 21},
    {"annual_cost_per_mw_km": 30},
]
YEAR = pd.DataFrame({"hours": [8760.0], "load": 1.0, "wind": 0.5})
#: Full wind for 1,000 hours, 70% for 3,000, and 20% for the rest.
WINDS = pd.DataFrame({"hours": [1000.0, 3000.0, 4760.0], "load": 1.0, "wind": [1.0, 0.7, 0.2]})
LINE = {"name": "new", "from_bus": 0, "to_bus": 1, "x_pu": 0.1, "rating_mva": 100, "annual_cost": 1e6}
FARM = {"name": "farm", "bus": 1, "max_mw": 300, "annual_cost_per_mw": 1e4, "profile": "wind"}
GAS = {"name": "gas", "bus": 1, "max_mw": 500, "annual_cost_per_mw": 5e4, "marginal_cost": 60}


def study_of(multistage, *, load_mw=100, lines=(), plants=(), states=YEAR, **sections):
    """A unit at 10 a MWh behind a 100 MW line, and one at 50 beside the load; 600 MW in all."""
    net = Toy([0, load_mw], [(0, 1, 0.1, 100)], [(0, 200, 10, False), (1, 400, 50, False)], [], states).net()
    return tepplat.Study(
        net,
        candidates=pd.DataFrame(lines),
        plants=pd.DataFrame(plants),
        scenarios=states,
        formulations={"multistage": {"years": [2030]} | multistage},
        solver={"gap": 0},
        checks={"ac": {"enabled": False}},
        **sections,
    )


def planned(multistage, **changes):
    return tepplat.plan(study_of(multistage, **changes))


def sizes(result):
    return {(row.name, row.kind, row.year): row.capacity_mw for row in result.plan.itertuples()}


GROWTH = {"years": [2030, 2032], "end_year": 2034, "load_growth": 0.1}


def test_present_values_and_the_report():
    result = planned(GROWTH, load_mw=90, lines=[LINE])
    first, second = 1 + 1 / 1.1, 1 / 1.1**2 + 1 / 1.1**3 + 1 / 1.1**4
    assert result.plan[["name", "year"]].values.tolist() == [["new", 2032]]
    assert result.costs["investment"] == pytest.approx(second * 1e6)
    assert result.costs["operation"] == pytest.approx(87600 * (first * 90 + second * 108.9))
    stages = result.tables["multistage_stages"]
    assert list(stages.total_cost) == pytest.approx([87600 * 90, 87600 * 108.9 + 1e6])
    assert list(stages.peak_load_mw) == pytest.approx([90, 108.9])
    assert (list(stages.corridors_before), list(stages.congested_after)) == (["", "0-1"], [0, 0])
    assert result.charts[0].table == "multistage_timeline"


def test_a_line_waits_for_its_earliest_year_while_congestion_costs():
    result = planned(GROWTH, load_mw=120, lines=[LINE | {"earliest_year": 2031}])
    assert list(result.plan.year) == [2032]
    stages = result.tables["multistage_stages"]
    assert list(stages.congestion_cost) == pytest.approx([8760 * 100 * (50 - 10), 0])
    assert list(stages.congested_after) == [1, 0]


def test_a_plant_waits_for_its_earliest_year():
    result = planned(GROWTH, load_mw=400, plants=[FARM | {"earliest_year": 2032}])
    assert sizes(result) == pytest.approx({("farm", "plant", 2032): 300})


@pytest.mark.parametrize(("price", "share"), [(400, 1.0), (600, 0.7), (2100, 0.2)])
def test_a_connection_is_smaller_than_its_farm_when_that_pays(price, share):
    """A MW of line saves 50 a MWh: for 1,000 hours above 70% of the farm, and for 4,000 above 20%."""
    farm = FARM | {"connection_km": 100, "connection_annual_cost_per_mw_km": price}
    result = planned({}, load_mw=450, plants=[farm], states=WINDS)
    assert sizes(result) == pytest.approx(
        {("farm", "plant", 2030): 300, ("farm", "connection", 2030): 300 * share}
    )
    assert result.formulations["multistage"]["connection_share"] == pytest.approx(share)


@pytest.mark.parametrize("foresight", ["perfect", "rolling"])
def test_wind_stops_at_each_stage_cap(foresight):
    result = planned(GROWTH | {"wind_cap": [0.2, 0.25], "foresight": foresight}, load_mw=400, plants=[FARM])
    assert sizes(result) == pytest.approx({("farm", "plant", 2030): 150, ("farm", "plant", 2032): 50})
    assert list(result.tables["multistage_stages"].wind_share) == pytest.approx([0.2, 0.25])


def test_a_cap_that_falls_is_met_early_with_foresight_and_not_at_all_without():
    caps = GROWTH | {"wind_cap": [0.25, 0.2]}
    assert sizes(planned(caps, load_mw=400, plants=[FARM])) == pytest.approx({("farm", "plant", 2030): 150})
    rolling = planned(caps | {"foresight": "rolling"}, load_mw=400, plants=[FARM])
    assert not rolling.has_plan and "multistage" in rolling.infeasibility["message"]
    assert any("no plan for 2032" in warning for warning in rolling.warnings)


@pytest.mark.slow
def test_rolling_out_of_time_still_returns_a_plan_at_its_true_cost():
    study = study_of(GROWTH | {"foresight": "rolling"}, load_mw=120, lines=[LINE], plants=[FARM])
    result = tepplat.plan(study.with_overrides({"solver.time_limit_s": 1e-3}))
    assert (result.status, result.bound) == ("feasible", None)
    assert tepplat.validate(study, result.plan).objective == pytest.approx(result.objective)


def test_the_reserve_counts_wind_at_its_credit():
    result = planned(
        GROWTH | {"reserve_margin": 0.5, "capacity_credit": 0.1}, load_mw=400, plants=[FARM, GAS]
    )
    assert sizes(result) == pytest.approx({("farm", "plant", 2030): 300, ("gas", "plant", 2032): 726 - 630})
    assert list(result.tables["multistage_stages"].reserve_margin) == pytest.approx([0.575, 0.5])


def test_the_reserve_counts_no_more_than_a_connection_carries():
    gas = GAS | {"connection_km": 10, "connection_annual_cost_per_mw_km": 1}
    result = planned({"reserve_margin": 0.75}, load_mw=400, plants=[gas])
    assert sizes(result) == pytest.approx({("gas", "plant", 2030): 100, ("gas", "connection", 2030): 100})


def test_lines_are_priced_by_their_band():
    lines = [
        LINE | {"name": str(mw), "rating_mva": mw, "length_km": 10, "annual_cost": 0}
        for mw in (200, 300, 500)
    ]
    study = study_of({"line_prices": BANDS}, lines=[*lines, LINE])
    result = tepplat.validate(study, dict.fromkeys(study.candidates.name, 1))
    assert list(result.plan.annual_cost) == pytest.approx([18 * 2000, 21 * 3000, 30 * 5000, 1e6])


@pytest.mark.parametrize("method", ["extensive", "decomposition"])
@pytest.mark.parametrize(("dearer", "size_mw", "price"), [(310, 300, 310), (450, 250, 300)])
def test_a_connection_stays_in_a_cheap_band_when_that_pays(method, dearer, size_mw, price):
    """The last 50 MW save 2.5 million a year. They reprice the whole line, by 1.8 or 6 million."""
    bands = [{"up_to_mw": 250, "annual_cost_per_mw_km": 300}, {"annual_cost_per_mw_km": dearer}]
    farm = FARM | {"connection_km": 100, "connection_annual_cost_per_mw_km": 0}
    study = study_of({"line_prices": bands}, load_mw=450, plants=[farm], states=WINDS)
    result = tepplat.plan(study.with_overrides({"solver.method": method}))
    assert result.status == "optimal"
    assert list(result.plan.capacity_mw) == pytest.approx([300, size_mw])
    assert list(result.plan.annual_cost) == pytest.approx([3e6, 100 * price * size_mw])
    assert result.costs["investment"] == pytest.approx(result.plan.annual_cost.sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": [2030, 2036, 2033]}, "years must rise, but 2033 follows 2036"),
        ({"years": [2030, 2033], "end_year": 2032}, "end_year 2032 is before the last stage, 2033"),
        ({"wind_cap": [0.1, 0.2]}, "wind_cap has 2 values for 1 stages"),
        ({"wind_cap": 15}, "wind_cap"),
        ({"wind_profiles": ["wnd"]}, "no generator follows 'wnd'. Did you mean 'wind'"),
        ({"reserve_margin": 6}, "2030 needs 700.0 MW of firm capacity, but there is 600.0 MW"),
        ({"line_prices": BANDS[:2]}, "end with one band that has none"),
        (
            {"line_prices": BANDS},
            "column 'length_km': a line that is priced by its rating band needs a length",
        ),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tepplat.InputError, match=message):
        planned(options, lines=[LINE | {"annual_cost": 0}], plants=[FARM])


@pytest.mark.slow
@pytest.mark.parametrize(
    "formulations",
    [
        {"multistage": GROWTH | {"wind_cap": 0.1}},
        {"security": {"mode": "preventive"}},
        {
            "security": {
                "mode": "probabilistic",
                "failure_rates": {"branch": {"failure_rate_per_year": 1, "repair_hours": 9}},
            }
        },
    ],
)
def test_the_plugins_conform(formulations):
    (name,) = formulations
    assert name in check_plugin(import_module(f"tepplat_{name}"), formulations=formulations).formulations


def test_growth_that_a_stage_leaves_out_is_warned_of():
    def warnings(*years):
        options = {"years": years, "end_year": 2032, "load_growth": 0.1}
        return tepplat.plan(tiny_study(formulations={"multistage": options})).warnings

    assert any("+21.0% from 2030 to 2032" in warning for warning in warnings(2030))
    assert not any("growth" in warning for warning in warnings(2030, 2031, 2032))


@pytest.mark.parametrize("element", ["load", "storage"])
def test_the_reserve_margin_counts_what_must_be_drawn(element):
    net = sketch((1, 2), min_p_mw=0, max_p_mw=90)
    pp.create_load(net, 2, 20)
    if element == "load":
        pp.create_load(net, 2, 40, controllable=True, min_p_mw=40, max_p_mw=50)
    else:
        pp.create_storage(net, 2, 40, max_e_mwh=100)

    stages = tepplat.plan(net, formulations={"multistage": {"years": [2030]}}).tables["multistage_stages"]

    assert stages.reserve_margin[0] == pytest.approx(0.5)
