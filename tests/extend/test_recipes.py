"""The plugins in docs/recipes.md conform, and agree with answers that are found without them."""

import copy
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc

import tepplat
from tepplat.testing import check_plugin, tiny_study

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"
BLOCK = re.compile(r'^```python title="([^"]+)"\n(.*?)^```$', re.MULTILINE | re.DOTALL)
FILES = dict(BLOCK.findall(PAGE.read_text(encoding="utf-8")))
FLEXIBLE = {"loads": ["load:0", "load:1"], "share": 0.2, "price_per_mwh": 22}

# calc_sc warns of its own casts, and of branch results that aren't asked for.
pytestmark = pytest.mark.filterwarnings(
    "ignore:invalid value encountered in cast",
    "ignore:Downcasting object dtype",
    "ignore:Calculation does not support calculation of voltages",
)


@pytest.fixture(autouse=True)
def saved_recipes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, code in FILES.items():
        Path(name).write_text(code, encoding="utf-8")


def tiny_net():
    return copy.deepcopy(tiny_study().net)


def net_with_fault_data():
    net = tiny_net()
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 5000, 0.1
    net.gen[["sn_mva", "vn_kv", "xdss_pu", "rdss_ohm", "cos_phi"]] = 250, 230, 0.2, 2, 0.85
    return net


@pytest.mark.parametrize("name", ["interface.py", "short_circuit.py", "flexible.py"])
def test_a_recipe_is_short_and_imports_only_the_plugin_api(name):
    lines = FILES[name].splitlines()

    assert len(lines) < 50
    assert max(map(len, lines)) <= 110
    assert [line for line in lines if "import" in line and "tepplat" in line] == [
        "from tepplat import plugin"
    ]


def test_the_interface_conforms():
    result = check_plugin("interface.py", formulations={"interface": {"area": "west", "max_mw": 190}})

    assert result.formulations["interface"]["most_mw"] == pytest.approx(190)


def west_export_mw(net):
    pp.rundcpp(net, numba=False)
    sign = net.line.from_bus.isin([0, 1]).astype(int) - net.line.to_bus.isin([0, 1])
    return (sign * net.res_line.p_from_mw).sum()


def exports_after_each_outage(result):
    for state in result.tables["states"].state:
        intact = result.net(state)
        yield west_export_mw(intact)
        for line in intact.line.index:
            net = copy.deepcopy(intact)
            if net.line.parallel[line] > 1:
                net.line.at[line, "parallel"] -= 1
            else:
                net.line.at[line, "in_service"] = False
            yield west_export_mw(net)


def test_the_interface_counts_parallel_and_new_circuits_after_each_outage():
    net = tiny_net()
    net.line.at[1, "parallel"] = 2
    across = {"name": "3-0", "from_bus": 3, "to_bus": 0, "x_pu": 0.07, "rating_mva": 100, "annual_cost": 1e5}
    study = tiny_study(
        "interface.py",
        network=net,
        candidates=pd.DataFrame([across]),
        formulations={"interface": {"area": [2, 3], "max_mw": 150}, "security": {"mode": "preventive"}},
    )
    result = tepplat.plan(study)

    assert "3-0" in set(result.plan.name)
    assert max(exports_after_each_outage(result)) == pytest.approx(150)


def test_the_interface_holds_where_an_outage_allows_redispatch():
    """With the east's only unit lost, all its peak of 286 MW must cross."""
    security = {"mode": "preventive", "elements": ["gen:0"]}
    everything = {"0-2": 1, "0-3": 1, "1-2": 1}

    def holds(max_mw):
        sections = {"interface": {"area": "west", "max_mw": max_mw}, "security": security}
        return tepplat.validate(tiny_study("interface.py", formulations=sections), everything).has_plan

    assert holds(287)
    assert not holds(285)


def test_an_area_without_a_border_is_refused():
    study = tiny_study("interface.py", formulations={"interface": {"area": [0, 1, 2, 3], "max_mw": 1}})

    with pytest.raises(tepplat.InputError, match="no circuit leaves"):
        tepplat.plan(study)


def test_the_short_circuit_check_conforms():
    checks = {"short_circuit": {"max_ka": 40}}
    result = check_plugin("short_circuit.py", network=net_with_fault_data(), checks=checks)

    assert result.passed
    assert result.tables["short_circuit_violations"].empty


def test_fault_currents_are_those_of_a_net_expanded_by_hand():
    net = net_with_fault_data()
    pp.create_ext_grid(net, 3, vm_pu=1.02, min_p_mw=0, max_p_mw=50, s_sc_max_mva=1000, rx_max=0.1)
    low = pp.create_bus(net, 110)
    pp.create_load(net, low, p_mw=20)
    trafo = "100 MVA 220/110 kV"
    candidates = [
        {"name": "twin", "from_bus": 0, "to_bus": 3, "like": "line:3", "annual_cost": 1},
        {"name": "new", "from_bus": 0, "to_bus": 2, "x_pu": 0.09, "rating_mva": 100, "annual_cost": 1},
        {"name": "step", "from_bus": 3, "to_bus": low, "std_type": trafo, "annual_cost": 1},
    ]
    plants = [
        {"name": "gas", "bus": low, "max_mw": 200, "annual_cost_per_mw": 1, "power_factor": 0.9},
        {"name": "wind", "bus": 1, "max_mw": 200, "annual_cost_per_mw": 1, "profile": "wind"},
    ]
    study = tiny_study(
        "short_circuit.py",
        network=net,
        candidates=pd.DataFrame(candidates),
        plants=pd.DataFrame(plants),
        checks={"short_circuit": {"max_ka": 8}},
    )
    result = tepplat.validate(study, {"twin": 1, "new": 1, "step": 1, "gas": 90, "wind": 50})

    net.line.at[3, "parallel"] = 2
    pp.create_line_from_parameters(net, 0, 2, 1, 0, 0.09 * 230**2 / 100, 0, 1)
    pp.create_transformer(net, 3, low, trafo)
    xdss_ohm = 0.2 * 110**2 / 100
    pp.create_gen(net, low, 0, sn_mva=100, vn_kv=110, xdss_pu=0.2, rdss_ohm=0.05 * xdss_ohm, cos_phi=0.9)
    pp.create_sgen(net, 1, 0, sn_mva=50, k=1.2, rx=0.05)
    calc_sc(net, case="max")
    expected = net.res_bus_sc.ikss_ka
    too_high = expected[expected > 8].sort_values(ascending=False)

    assert list(result.tables["short_circuit_currents"].value) == pytest.approx(list(expected))
    assert 0 < len(too_high) < len(expected)
    assert list(result.tables["short_circuit_violations"].element) == [f"bus:{bus}" for bus in too_high.index]
    assert result.passed is False


def test_a_source_without_fault_data_is_refused():
    with pytest.raises(tepplat.InputError, match="s_sc_max_mva"):
        tepplat.plan(tiny_study("short_circuit.py", checks={"short_circuit": {"max_ka": 40}}))


def test_flexible_demand_conforms():
    result = check_plugin("flexible.py", formulations={"flexible": FLEXIBLE})

    assert result.costs["flexibility"] > 0


def test_flexible_demand_is_worth_a_generator_that_follows_the_load():
    net = tiny_net()
    for load in net.load.itertuples():
        sgen = pp.create_sgen(net, load.bus, 0, min_p_mw=0, max_p_mw=0.2 * load.p_mw, controllable=True)
        pp.create_poly_cost(net, sgen, "sgen", cp1_eur_per_mw=22)
    expected = tepplat.plan(tiny_study(network=net, profiles={"load": "sgen"}))
    result = tepplat.plan(tiny_study("flexible.py", formulations={"flexible": FLEXIBLE}))

    assert result.objective == pytest.approx(expected.objective)
    assert list(result.plan.name) == list(expected.plan.name)
    mwh = 0
    for state in result.tables["states"].itertuples():
        other = expected.net(state.state)
        given_mw = other.sgen.p_mw[net.sgen.index]
        assert list(result.net(state.state).load.p_mw) == pytest.approx(list(other.load.p_mw - given_mw))
        mwh += state.probability * state.hours * given_mw.sum()
    assert mwh > 0
    assert result.tables["flexible_loads"].mwh_per_year.sum() == pytest.approx(mwh)
