"""The accounts of Heydari and Barforoushi's Table 2, and the bundled cases."""

import pandapower as pp
import pandas as pd
import pytest

import tepplat

NO_CHECK = {"checks.ac.enabled": False, "solver.workers": 1}


def accounts(capital, wind_used_gwh, welfare_by_scenario, beta):
    """Plan a two-bus market that has a column of the table as its inputs, and return the result.

    The wind farm has the table's 2,213.79 GWh behind a line that lets only `wind_used_gwh` through. The load
    bids 100 a MWh for it and for as much power at 50 as makes up each scenario's welfare.
    """
    wind_mw, line_mw = 2213.79 / 8.76, wind_used_gwh / 8.76
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 230)
    pp.create_ext_grid(net, 1, min_p_mw=0, max_p_mw=5000, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_sgen(net, 0, wind_mw, profile="wind")
    pp.create_load(net, 1, 1000)
    probability, welfare = zip(*welfare_by_scenario, strict=True)
    load = [(own / 8760 - 50 * line_mw) / 50 / 1000 for own in welfare]
    line = {"name": "tie", "from_bus": 0, "to_bus": 1, "x_pu": 0.1, "rating_mva": line_mw, "cost": capital}
    bids = pd.DataFrame({"load": ["load:0"], "size_mw": 1000, "price_per_mwh": 100})
    return tepplat.plan(
        tepplat.Study(
            net,
            candidates=pd.DataFrame([line]),
            scenarios=pd.DataFrame(
                {"scenario": ["lean", "rich"], "probability": probability, "load": load, "wind": 1}
            ),
            economics={"discount_rate": 0.1, "lifetime_years": 25},
            formulations={
                "market": {"bids": bids, "curtailment_cost": 80},
                "cvar": {"alpha": 0.2, "beta": beta},
            },
            overrides=NO_CHECK,
        )
    )


def test_table_2_case_3():
    result = accounts(28.96e6, 2172.39, [(0.5, 394.67e6), (0.5, 394.67e6)], beta=0)
    figures = result.formulations["market"]
    assert result.costs["investment"] / figures["capital"] == pytest.approx(0.11017, abs=5e-6)
    assert figures["wind_curtailed_mwh"] == pytest.approx(41_400)
    assert figures["wind_utilisation_percent"] == pytest.approx(98.13, abs=0.005)
    assert -result.objective == pytest.approx(388.17e6, abs=0.005e6)


def test_table_2_case_4():
    # The worst 80% has the table's CVaR before what every scenario pays, and the rest makes up its mean.
    lean = 357.40e6 + 0.11017 * 25.10e6 + 80 * 44_910
    result = accounts(25.10e6, 2168.88, [(0.8, lean), (0.2, (394.44e6 - 0.8 * lean) / 0.2)], beta=0.8)
    risk = result.formulations["cvar"]
    assert result.formulations["market"]["welfare"] == pytest.approx(394.44e6)
    assert -risk["expected_cost"] == pytest.approx(388.08e6, abs=0.005e6)
    assert -risk["cvar"] == pytest.approx(357.40e6, abs=0.005e6)
    assert -result.objective == pytest.approx(674e6, abs=0.005e6)


@pytest.mark.parametrize(
    ("case", "has_wind", "pays_curtailment", "weighs_risk"),
    [
        pytest.param("garver6-market/case1", False, False, False, marks=pytest.mark.slow),
        pytest.param("garver6-market/case2", True, False, False, marks=pytest.mark.slow),
        pytest.param("garver6-market/case3", True, True, False, marks=pytest.mark.slow),
        ("garver6-market/case4", True, True, True),
        pytest.param("rts24-market/case1", True, False, False, marks=pytest.mark.slow),
        pytest.param("rts24-market/case2", True, True, False, marks=pytest.mark.slow),
        pytest.param("rts24-market/case3", True, True, True, marks=pytest.mark.slow),
    ],
)
def test_the_variants_are_those_of_table_1(case, has_wind, pays_curtailment, weighs_risk):
    study = tepplat.Study(case, overrides=NO_CHECK)
    assert (study.scenarios.period.nunique(), study.scenarios.scenario.nunique()) == (5, 18)
    result = tepplat.validate(study, {"2-6": 3, "3-5": 2} if "garver" in case else {"7-8": 2})
    figures = result.formulations["market"]
    assert bool(figures["wind_available_mwh"]) == has_wind
    assert ("curtailment" in result.costs, "risk" in result.costs) == (pays_curtailment, weighs_risk)
    paid = result.costs["investment"] + figures["curtailment_cost"] + result.costs.get("risk", 0)
    assert result.objective == pytest.approx(paid - figures["welfare"])


@pytest.mark.slow
def test_the_curtailment_cost_buys_more_wind_on_garvers_system():
    without, paying = (
        tepplat.plan(tepplat.Study(f"garver6-market/case{case}", overrides=NO_CHECK)) for case in (2, 3)
    )
    assert without.status == paying.status == "optimal"
    used = [result.formulations["market"]["wind_utilisation_percent"] for result in (without, paying)]
    assert used[1] > used[0] + 1
