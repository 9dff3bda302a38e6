"""The coefficient method."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import tepplat
from support.random_studies import Toy, random_toy
from support.transfers import areas
from tepplat_atc.coefficients import coefficient

ONE_STATE = pd.DataFrame({"scenario": ["s"], "probability": 1.0, "hours": 8760, "load": 1.0, "wind": 0.0})


def reliefs(result):
    return result.tables["atc_coefficients"].set_index("candidate").relief


@pytest.mark.parametrize(("relief", "published"), [(0.82, 0.5664), (-0.29, 1.2226), (0.09, 0.9395), (0, 1)])
def test_the_published_coefficients(relief, published):
    assert coefficient(relief, 2, 1) == pytest.approx(published, abs=5e-5)


def test_relief_is_the_fall_of_the_limiting_flow_in_pandapowers_power_flow():
    lines = [(0, 1, 0.1, 100), (1, 2, 0.2, 300), (2, 3, 0.1, 300), (3, 0, 0.4, 300)]
    candidates = [(0, 1, 0.1, 100, 1e9, 1), (1, 3, 0.1, 100, 1e9, 1), (0, 2, 0.3, 100, 1e9, 1)]
    toy = Toy([0, 30, 40, 0], lines, [(0, 900, 10, False)], candidates, ONE_STATE)
    atc = {"source": [0], "sink": [1, 2], "method": "coefficients"}
    result = tepplat.plan(toy.study(formulations={"atc": atc}))

    def flow_mw(new):
        net = replace(toy, lines=lines + new).net()
        pp.rundcpp(net)
        return net.res_line.p_from_mw[0]

    expected = [1 - flow_mw([candidate[:4]]) / flow_mw([]) for candidate in candidates]
    assert min(expected) < 0 < max(expected)
    assert reliefs(result).to_numpy() == pytest.approx(expected)


def test_relief_on_the_plan_is_that_of_one_more_circuit():
    line = (0, 1, 0.1, 100)
    toy = Toy([0, 150], [line], [(0, 900, 10, False)], [(*line, 1e5, 3)], ONE_STATE)
    for relief_on, expected in (("existing", 1 / 2), ("plan", 1 / 3)):
        atc = {"source": [0], "sink": [1], "method": "coefficients", "relief_on": relief_on}
        assert reliefs(tepplat.plan(toy.study(formulations={"atc": atc})))["c0"] == pytest.approx(expected)


def test_relief_of_a_voltage_is_near_its_rise_in_pandapowers_power_flow():
    toy = Toy([0, 40], [(0, 1, 0.5, 900)], [(0, 900, 10, False)], [], ONE_STATE)
    net = toy.net()
    net.load["q_mvar"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 8.0, 0.93, 1.0
    rows = [
        {"name": "bank", "kind": "shunt", "from_bus": 1, "q_mvar": -5},
        {"name": "twin", "from_bus": 0, "to_bus": 1, "like": "line:0"},
    ]
    study = tepplat.Study(
        net,
        candidates=pd.DataFrame(rows).assign(annual_cost=1e9),
        model={"physics": "pwl-ac"},
        formulations={"atc": {"source": [0], "sink": [1], "method": "coefficients"}},
        checks={"ac": {"enabled": False}},
    )
    result = tepplat.plan(study)
    state = result.tables["atc_states"].iloc[0]
    assert state["limit"] == "min_vm_pu"
    net.load["scaling"] = 1 + state.factor
    voltages = []
    for bank_mvar, circuits in ((0, 1), (-5, 1), (0, 2)):
        net.shunt, net.line["parallel"] = net.shunt.iloc[:0], circuits
        pp.create_shunt(net, 1, bank_mvar)
        pp.runpp(net, numba=False)
        voltages.append(net.res_bus.vm_pu[1])
    bank, twin = np.divide(voltages[1:], voltages[0]) - 1
    assert reliefs(result)["bank"] == pytest.approx(bank, rel=0.1)
    # To first order a second circuit halves the drop; it also eases the part that is of second order.
    assert reliefs(result)["twin"] == pytest.approx(0.07 / 2 / 0.93)
    assert reliefs(result)["twin"] < twin


def test_the_plan_is_the_best_at_scaled_costs_and_its_figures_are_real():
    toy = random_toy(8, candidates=3, states=2)
    result = tepplat.plan(
        toy.study(formulations={"atc": areas(toy) | {"method": "coefficients", "a": 100, "b": 4}})
    )
    real = {counts: toy.cost(counts) for counts in toy.plans()}
    extra = (100 ** (-4 * reliefs(result).to_numpy()) - 1) * [candidate[4] for candidate in toy.candidates]
    best = min(real, key=lambda counts: real[counts] + extra @ counts)
    assert toy.counts_of(result) == best != min(real, key=real.get)
    assert result.objective == pytest.approx(real[best])
    assert result.costs["investment"] == pytest.approx(toy.investment(best))
    assert (result.status, result.bound) == ("feasible", pytest.approx(min(real.values())))
    assert result.formulations["atc"]["scaled_objective"] == pytest.approx(real[best] + extra @ best)
