"""Repairing plans that fail in AC."""

import pandapower as pp
import pandas as pd
import pytest

import tepplat
from support.ac_reference import broken_limits
from tepplat import Study
from tepplat.plugin import Formulation, Stage, hookimpl


def repaired(net, economics=None, **tables):
    economics = {"operation_weight": 0} | (economics or {})
    settings = {
        "model": {"load_shedding": False},
        "checks": {"ac": {"repair": True}},
        "solver": {"workers": 1},
    }
    return tepplat.plan(Study(net, economics=economics, **settings, **tables))


@pytest.fixture
def sagging(network):
    """It needs 74 Mvar at the load, or less reactance."""
    net = network("two_buses")
    net.load[["p_mw", "q_mvar"]] = 200.0, 100.0
    return net


def offers(line_cost=100):
    bank = {"kind": "shunt", "from_bus": 20, "max_count": 4, "annual_cost": 10}
    return pd.DataFrame(
        [
            {
                "name": "line",
                "from_bus": 10,
                "to_bus": 20,
                "x_pu": 0.03,
                "rating_mva": 500,
                "annual_cost": line_cost,
            },
            {"name": "bank", "q_mvar": -30, **bank},
            {"name": "reactor", "q_mvar": 30, **bank, "annual_cost": 1},
        ]
    )


def test_garvers_dc_plan_fails_and_the_repair_ends_at_160():
    plain = tepplat.plan("garver6-ac")
    assert (plain.objective, plain.checks["ac"]["passed"]) == (80, False)
    result = tepplat.plan(Study("garver6-ac", overrides={"checks.ac.repair": True}))
    assert (result.objective, result.checks["ac"]["passed"]) == (160, True)
    assert (result.status, result.bound, result.checks["ac"]["repair"]["added_cost"]) == ("feasible", 80, 80)
    assert broken_limits(result.net(0), limit="mva") == set()


@pytest.mark.slow
def test_one_line_is_chosen_over_three_banks_that_each_help_more_for_their_cost(sagging):
    result = repaired(sagging, candidates=offers(29))
    assert result.plan.name.tolist() == ["line"]
    assert broken_limits(result.net(0)) == set()


def test_a_plant_grows_to_cover_the_losses(network):
    net = network("two_buses")
    net.line["r_ohm_per_km"], net.ext_grid["max_p_mw"] = 4.0, 80.0
    plant = {"name": "gas", "bus": 20, "max_mw": 50, "annual_cost_per_mw": 1, "marginal_cost": 0}
    result = repaired(net, plants=pd.DataFrame([plant]))
    assert result.checks["ac"]["passed"] and result.bound == pytest.approx(20)
    assert 20 + 0.04 * 0.8**2 * 100 <= result.objective <= 23.2


def test_load_that_was_cheaper_to_shed_is_connected(network):
    net = network("two_buses")
    pp.create_load(net, pp.create_bus(net, 100, index=30), 7)
    spur = {"name": "spur", "from_bus": 20, "to_bus": 30, "x_pu": 0.1, "rating_mva": 50, "annual_cost": 1e9}
    study = Study(net, candidates=pd.DataFrame([spur]), checks={"ac": {"repair": True}})
    result = tepplat.plan(study)
    assert (result.checks["ac"]["passed"], result.plan.name.tolist()) == (True, ["spur"])
    assert result.checks["ac"]["repair"]["added_cost"] == pytest.approx(1e9 - 7 * 8760 * 5000)


@pytest.mark.slow
def test_an_hvdc_link_is_built_and_redispatched(network):
    net = network("two_buses")
    net.load["p_mw"] = 400.0
    link = {"name": "link", "kind": "hvdc", "from_bus": 20, "to_bus": 10, "rating_mva": 150, "annual_cost": 5}
    result = repaired(net, candidates=pd.DataFrame([link]))
    assert (result.objective, broken_limits(result.net(0))) == (5, set())


class Growth(Formulation):
    name = "growth"

    def stages(self):
        return [Stage(2035, 1, 0.6), Stage(2040, 1, 0.8)]


class GrowthPlugin:
    @hookimpl
    def tepplat_formulations(self):
        return [Growth]


def test_each_addition_comes_in_the_stage_that_needs_it(sagging):
    result = repaired(
        sagging, candidates=offers()[1:2], formulations={"growth": {}}, plugins=[GrowthPlugin()]
    )
    assert result.checks["ac"]["passed"]
    assert result.plan[["name", "count", "year"]].to_numpy().tolist() == [
        ["bank", 1, 2035],
        ["bank", 1, 2040],
    ]


def test_a_repair_that_the_budget_forbids_says_so_and_claims_nothing(sagging):
    result = repaired(sagging, {"budget": 15}, candidates=offers())
    assert (result.objective, result.checks["ac"]["passed"]) == (0, False)
    assert result.checks["ac"]["headline"].endswith("the repair found no plan that passes")
    assert any("larger budget" in warning for warning in result.warnings)
