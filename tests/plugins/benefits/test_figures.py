"""The figures against enumeration and a case worked out on paper."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import tepplat
import tepplat_benefits
from support.mixes import FIRST_LOSSY_SEED, random_mix
from support.sketches import circuits, planned, sketch
from tepplat import plugin
from tepplat.testing import check_plugin, tiny_study

IN_FULL = {"benefits": {"in_full": True}}
SEEDS = [
    *range(4),
    FIRST_LOSSY_SEED,
    *(pytest.param(n, marks=pytest.mark.slow) for n in (*range(4, 30), *range(121, 129))),
]
PARTIES = ["consumers", "producers", "storage", "congestion_rent"]


def close(expected, scale):
    expected = np.where(np.isfinite(expected), expected, np.nan).tolist()
    return pytest.approx(expected, abs=2e-6 * scale, nan_ok=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_is_a_difference_of_enumerated_costs(seed):
    mix = random_mix(seed)
    names, investment = mix.toy.names, mix.toy.investment
    running = {plan: mix.cost(plan) - investment(plan) for plan in mix.toy.plans()}
    allowed = [plan for plan in running if running[plan] < np.inf and any(plan)]
    if not allowed:
        pytest.skip("no plan serves this study")
    counts, nothing = allowed[np.random.default_rng(seed).integers(len(allowed))], (0,) * len(names)

    def changed(plan, name, count):
        return tuple(count if own == name else old for own, old in zip(names, plan, strict=True))

    result = tepplat.validate(mix.study(analyses=IN_FULL), dict(zip(names, counts, strict=True)))

    scale, built = result.objective, {name: n for name, n in zip(names, counts, strict=True) if n}
    projects = result.tables["benefits_projects"].set_index("name").loc[list(built)]
    without = np.array([running[changed(counts, name, 0)] for name in built])
    alone = np.array([running[changed(nothing, name, count)] for name, count in built.items()])
    costs = [investment(changed(nothing, name, count)) for name, count in built.items()]
    assert projects.take_out_benefit.tolist() == close(without - running[counts], scale)
    assert (projects.benefit_cost_ratio * costs).tolist() == close(without - running[counts], scale)
    assert projects.put_in_benefit.tolist() == close(
        [running[nothing] - own for own in alone.tolist()], scale
    )
    assert projects.cost.tolist() == pytest.approx(costs)
    assert projects.needed.tolist() == projects.needed_for.notna().tolist() == np.isinf(without).tolist()

    more = {name: changed(counts, name, built.get(name, 0) + 1) for name in names}
    more = {name: running[counts] - running[plan] for name, plan in more.items() if plan in running}
    unbuilt = result.tables["benefits_unbuilt"].set_index("name")
    assert sorted(unbuilt.index) == sorted(more)
    assert unbuilt.benefit[list(more)].tolist() == close(list(more.values()), scale)

    summary = result.analyses["benefits"]
    assert summary["scope"] is None
    if running[nothing] == np.inf:
        assert summary["reference_objective"] is summary["saving"] is None
        return
    assert summary["reference_objective"] == pytest.approx(running[nothing], rel=2e-6)
    scenarios = result.tables["benefits_scenarios"]
    assert scenarios.probability @ scenarios.saving == close(running[nothing] - result.objective, scale)


def valley():
    """Power at 20 in the north, and at 50 beside 150 MW of load in the south, with 100 MW between."""
    net = sketch((1, 2))
    net.bus.zone = ["north", *["south"] * 4]
    pp.create_load(net, 2, 150)
    pp.create_poly_cost(net, pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=100), "gen", 50)
    return net


def test_who_gains_and_where_it_was_congested():
    net = valley()
    pp.create_sgen(net, 2, 10)
    pp.create_storage(net, 2, 4, max_e_mwh=10)

    tables = planned(net, candidates=circuits((1, 2))).tables

    # The south's price falls by 30, and the line's rent on 100 MW goes.
    parties = tables["benefits_parties"].set_index("zone")[PARTIES] / 8760
    assert parties.loc["south"].tolist() == pytest.approx([150 * 30, -10 * 30, 4 * 30, -1500])
    assert parties.loc["north"].tolist() == pytest.approx([0, 0, 0, -1500])
    lines = tables["benefits_branches"].set_index(["case", "branch"])[["congested_hours", "rent"]] / 8760
    assert lines.loc["before"].to_numpy().tolist() == [pytest.approx([1, 3000])]
    assert lines.loc["after"].to_numpy().tolist() == [[0, 0], [0, 0]]
    assert tables["benefits_prices"].price_per_mwh.tolist() == pytest.approx([50, 20])
    assert tables["benefits_buses"].query("bus == 2").mean_price_per_mwh.tolist() == pytest.approx([50, 20])


def test_a_plan_that_pays_in_one_future_only_shows_as_such():
    futures = pd.DataFrame(
        {"scenario": ["low", "high"], "probability": 0.5, "hours": 8760, "load": [0.5, 1.5]}
    )

    tables = planned(valley(), candidates=circuits((1, 2)), scenarios=futures).tables

    # At 225 MW, the second line replaces 75 MW of the dear unit and the 25 MW that were shed.
    lost_load = tiny_study().options.economics.value_of_lost_load
    high = 8760 * (75 * 30 + 25 * (lost_load - 20)) - 1000
    assert tables["benefits_scenarios"].saving.tolist() == pytest.approx([-1000, high])
    effects = tables["benefits_effects"].set_index("effect").change
    assert effects["shed_mwh"] == pytest.approx(-0.5 * 25 * 8760)


def test_a_needed_project_names_the_outage():
    net = sketch((1, 2))
    pp.create_load(net, 2, 50)

    result = planned(net, candidates=circuits((1, 2)), formulations={"security": {"mode": "corrective"}})

    (project,) = result.tables["benefits_projects"].itertuples()
    assert project.needed and np.isnan(project.take_out_benefit) and project.cost == 1000
    assert "50 MW unserved at bus 2" in project.needed_for and "loss of line:0" in project.needed_for


def test_a_near_miss_is_costed_past_the_budget_and_pays_just_below_its_break_even():
    def plan_at(annual_cost, **sections):
        return planned(valley(), candidates=circuits((1, 2), annual_cost=annual_cost), **sections)

    (miss,) = plan_at(1000.0, economics={"budget": 1}).tables["benefits_unbuilt"].itertuples()

    assert miss.benefit == pytest.approx(50 * 30 * 8760)
    assert [len(plan_at(share * miss.break_even_annual_cost).plan) for share in (0.999, 1.001)] == [1, 0]


STAGES = {"years": [2030, 2035], "end_year": 2039, "load_growth": 0.02}
COMPANY = {
    "stages": {"formulations": {"multistage": STAGES}},
    "rolling": {"formulations": {"multistage": STAGES | {"foresight": "rolling"}}},
    "market": {"formulations": {"market": {}}},
    "cvar": {"formulations": {"cvar": {"alpha": 0.6}}},
    "atc": {"formulations": {"atc": {"source": "west", "sink": "east", "weight": 100}}},
    "vsm": {"formulations": {"vsm": {"weight": 100}}, "model": {"physics": "linear-ac"}},
    "pwl-ac": {"model": {"physics": "pwl-ac"}},
    "losses": {"model": {"losses": True}},
    "preventive": {"formulations": {"security": {"mode": "preventive"}}},
}


@pytest.mark.parametrize("name", COMPANY)
def test_under_each_formulation_the_figures_are_those_of_validating_each_plan(name):
    study, plan = tiny_study(**COMPANY[name]), {"0-3": 1, "0-2": 1, "wind": 50}

    result = tepplat.validate(
        study.extended(overrides={"analyses.benefits.enabled": True}, analyses=IN_FULL), plan
    )

    def running(own):
        return np.nan if own.objective is None else own.objective - own.costs["investment"]

    nothing, without = tepplat.validate(study, {}), tepplat.validate(study, {"0-2": 1, "wind": 50})
    project = result.tables["benefits_projects"].set_index("name").loc["0-3"]
    assert project.take_out_benefit == close(running(without) - running(result), result.objective)
    assert result.analyses["benefits"]["reference_objective"] == pytest.approx(nothing.objective)
    if without.has_plan:
        changes = result.tables["benefits_effects"].query("name == '0-3'").set_index("effect").change
        for account in result.costs.keys() - {"investment"}:
            assert changes[account] == close(result.costs[account] - without.costs[account], result.objective)
    if nothing.has_plan:
        fall = sum(nothing.costs[account] - result.costs[account] for account in ("operation", "shedding"))
        parties = result.tables["benefits_parties"]
        assert parties.zone.tolist() == ["east", "west"]
        assert parties[PARTIES].sum().sum() == pytest.approx(fall)
        yearly, states = result.tables["benefits_scenarios"], result.tables["states"]
        weights = states.groupby(["scenario", "stage"]).weight.sum() / 8760
        risk = nothing.costs.get("risk", 0) - result.costs.get("risk", 0)
        saving = (yearly.set_index(["scenario", "stage"]).saving * weights).sum() + risk
        assert saving == pytest.approx(result.analyses["benefits"]["saving"])


def test_the_parties_add_up_with_likely_outages():
    class Storm(plugin.Formulation):
        name = "storm"

        def outages(self, grid):
            return [plugin.Outage(("line:0",), 0.01)]

    sections = {"plugins": [Storm], "formulations": {"storm": {}}}
    result, nothing = (
        planned(valley(), candidates=circuits((1, 2)), **sections),
        planned(valley(), **sections),
    )

    parties = result.tables["benefits_parties"].set_index("zone")[PARTIES]
    assert parties.sum().sum() == pytest.approx(nothing.objective - result.objective + 1000)
    assert parties.consumers["whole grid"] > 0


def test_trouble_with_another_plan_costs_only_its_figure():
    class Fussy(plugin.Formulation):
        name = "fussy"

        def wrap_evaluate(self, problem, plan, planner):
            assert len(plan), "no plan"
            return planner.evaluate(problem, plan)

    result = planned(valley(), candidates=circuits((1, 2)), plugins=[Fussy], formulations={"fussy": {}})

    assert result.status == "optimal" and result.analyses["benefits"]["saving"] is None
    assert result.tables["benefits_projects"].needed.isna().all()
    assert any("could not be costed" in warning for warning in result.warnings)


def test_it_conforms_and_its_tables_are_saved_whole(tmp_path):
    result = check_plugin(tepplat_benefits, analyses=IN_FULL)

    again = tepplat.load_result(result.save(tmp_path))
    for name in (name for name in result.tables if name.startswith("benefits")):
        assert again.tables[name].dtypes.equals(result.tables[name].dtypes)
        assert again.tables[name].isna().equals(result.tables[name].isna())


def test_under_bids_the_parties_add_up_to_the_rise_in_welfare():
    bids = pd.DataFrame({"load": "load:0", "size_mw": [110, 40], "price_per_mwh": [90, 30]})
    sections = {"formulations": {"market": {"bids": bids, "min_demand_share": 0.5}}}

    parties = planned(valley(), candidates=circuits((1, 2)), **sections).tables["benefits_parties"]

    # 110 MW pay 30 less, and the 40 MW that bid 30 are now served at 20.
    assert parties.zone.tolist() == ["north", "south"]
    assert (parties.consumers / 8760).tolist() == pytest.approx([0, 110 * 30 + 40 * 10])
