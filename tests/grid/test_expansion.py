"""Candidates and plants: in the grid, in the expanded net, and in the nets of a dispatch."""

import copy
from math import degrees, inf, radians

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from support.grid_checks import (
    add_line,
    admittances,
    bus_injections_mw,
    dc_flows_mw,
    dispatched_net,
    given_dispatch,
    menagerie,
    triangle,
    worst_flow_error_pu,
)
from tepplat.errors import InputError
from tepplat.grid.build import build_grid
from tepplat.grid.dispatch import Dispatch, state_nets
from tepplat.grid.expand import Expansion
from tepplat.study.study import Study

PER_UNIT = {"x_pu": 0.1, "r_pu": 0.01, "b_pu": 0.02, "rating_mva": 80.0}
CANDIDATES = {
    "plain": {"from_bus": 40, "to_bus": 90, "max_count": 3, "max_angle_degree": 25.0, **PER_UNIT},
    "up": {
        "from_bus": 9,
        "to_bus": 101,
        "tap": 1.04,
        "shift_degree": 2.0,
        "max_angle_degree": 25.0,
        **PER_UNIT,
    },
    "unrated": {"from_bus": 100, "to_bus": 9, "x_pu": 0.2, "rating_mva": inf},
    "typed": {"from_bus": 3, "to_bus": 8, "std_type": "243-AL1/39-ST1A 110.0", "length_km": 20.0},
    "typed trafo": {"from_bus": 55, "to_bus": 17, "std_type": "40 MVA 110/20 kV"},
    "longer": {"from_bus": 17, "to_bus": 9, "like": "line:30", "length_km": 2.0},
    "twin": {"from_bus": 40, "to_bus": 100, "like": "trafo:7"},
    "link": {"kind": "hvdc", "from_bus": 100, "to_bus": 8, "rating_mva": 25.0, "max_count": 2},
    "bank": {"kind": "shunt", "from_bus": 9, "q_mvar": -5.0, "max_count": 2},
}
PLANTS = [
    {"name": "gas", "bus": 17, "max_mw": 100, "cost_per_mw": 1000, "marginal_cost": 40, "power_factor": 0.8},
    {"name": "sun", "bus": 9, "max_mw": 50, "annual_cost_per_mw": 90, "profile": "sun", "block_mw": 10}
    | {"connection_km": 20, "connection_cost_per_mw_km": 3},
]
BUILT = {f"candidate:{name}": 1 for name in CANDIDATES} | {
    "candidate:plain": 2,
    "plant:gas": 40,
    "plant:sun": 20,
}
SUNNY = {"blocks": {"hours": [8760], "load": [1], "sun": [0.5]}}


def expand(study, grid, built):
    return Expansion(study, grid).net(built, one_slack_an_island=False)[0]


def table(candidates):
    return pd.DataFrame([{"name": name, "cost": 100.0, **row} for name, row in candidates.items()])


@pytest.fixture(scope="module")
def study():
    return Study(menagerie(), candidates=table(CANDIDATES), plants=pd.DataFrame(PLANTS), scenarios=SUNNY)


@pytest.fixture(scope="module")
def grid(study):
    return build_grid(study)


@pytest.fixture(scope="module")
def circuits(grid):
    return {
        each.name.removeprefix("candidate:"): each for each in (*grid.branches, *grid.links, *grid.shunts)
    }


def test_a_candidate_has_one_record_a_circuit(grid, circuits):
    assert [
        (circuits[name].candidate, circuits[name].circuit)
        for name in ("plain", "plain#3", "link#2", "bank#2")
    ] == [
        ("plain", 1),
        ("plain", 3),
        ("link", 2),
        ("bank", 2),
    ]
    kinds = "line trafo trafo line trafo line trafo hvdc shunt"
    assert [candidate.kind for candidate in grid.candidates] == kinds.split()
    assert (circuits["link"].min_mw, circuits["link"].max_mw, circuits["bank"].q_mvar) == (-25, 25, -5)


def test_per_unit_data_comes_back_as_given(circuits):
    assert {column: getattr(circuits["plain#2"], column) for column in PER_UNIT} == pytest.approx(PER_UNIT)
    assert circuits["plain"].max_angle_rad == radians(25)
    assert circuits["unrated"].rating_mva == inf


def test_a_transformer_entered_from_its_low_side_has_the_same_admittances(grid, circuits):
    low, high = grid.bus_position[9], grid.bus_position[101]
    added = (admittances(grid, {"candidate:up": 1}) - admittances(grid))[np.ix_([low, high], [low, high])]
    series, ratio = 1 / (0.01 + 0.1j), 1.04 * np.exp(1j * radians(2))
    expected = [[(series + 0.01j) / 1.04**2, -series / ratio.conjugate()], [-series / ratio, series + 0.01j]]
    np.testing.assert_allclose(added, expected, rtol=1e-9)
    assert (circuits["up"].from_bus, circuits["up"].min_angle_rad) == (high, -radians(25))


def test_like_copies_one_circuit(circuits):
    assert circuits["longer"].x_pu == pytest.approx(2 * circuits["line:30"].x_pu)
    assert circuits["longer"].rating_mva == circuits["line:30"].rating_mva
    for column in ("from_bus", "x_pu", "tap", "rating_mva"):
        assert getattr(circuits["twin"], column) == pytest.approx(getattr(circuits["trafo:7"], column))


def test_overnight_costs_are_annualised(grid):
    assert (grid.candidates[0].annual_cost, grid.candidates[0].overnight_cost) == pytest.approx(
        (11.0168, 100), rel=1e-5
    )
    gas, sun = grid.plants
    assert (gas.annual_cost_per_mw, gas.connection_km) == (pytest.approx(110.168, rel=1e-5), None)
    assert (sun.annual_cost_per_mw, sun.overnight_cost_per_mw, sun.block_mw) == (90, None, 10)
    assert sun.connection_annual_cost_per_mw == pytest.approx(60 * 0.110168, rel=1e-5)


def test_a_transformer_candidate_shares_the_grids_phase_shift():
    net = triangle()
    first, second = pp.create_buses(net, 2, 20.0)
    pp.create_transformer(net, 0, first, "40 MVA 110/20 kV")
    add_line(net, first, second)
    rows = {
        "parallel": {"from_bus": first, "to_bus": 0, **PER_UNIT},
        "elsewhere": {"from_bus": 2, "to_bus": second, **PER_UNIT},
        "wrong": {"from_bus": 1, "to_bus": second, "shift_degree": 0.0, **PER_UNIT},
    }
    grid = build_grid(Study(net, candidates=table(rows)))
    assert [degrees(branch.shift_rad) for branch in grid.branches[-3:]] == pytest.approx([150, 150, 0])
    assert grid.warnings[-2:] == (
        "Given the phase shift that the grid has between its buses: candidate:parallel, candidate:elsewhere.",
        "Closes a loop whose phase shifts don't add up: candidate:wrong.",
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"kind": "line", "to_bus": 100, **PER_UNIT}, "column 'kind': a line can't join 110 kV and 220 kV"),
        ({"kind": "line", "to_bus": 40, "tap": 1.1, **PER_UNIT}, "column 'kind': a line has no tap"),
        ({"to_bus": 70, **PER_UNIT}, "column 'to_bus': bus 70 is out of service"),
        ({"to_bus": 40, "like": "line:14"}, "column 'like': line:14 is a 220 kV line"),
        ({"to_bus": 55, "like": "trafo:7"}, "column 'like': its 225 kV winding doesn't fit"),
        ({"to_bus": 100, "std_type": "243-AL1/39-ST1A 110.0", "length_km": 1.0}, "a line can't join"),
    ],
)
def test_candidates_that_do_not_fit_their_buses_are_refused(study, row, message):
    with pytest.raises(InputError, match=message):
        build_grid(study.with_overrides({"candidates": table({"bad": {"from_bus": 3, **row}})}))


def test_a_name_may_not_be_that_of_anothers_circuit(study):
    rows = dict.fromkeys(["a", "a#2"], CANDIDATES["plain"])
    with pytest.raises(InputError, match="'a#2' is also the name of a circuit of 'a'"):
        build_grid(study.with_overrides({"candidates": table(rows)}))


def test_the_expanded_net_is_the_planned_grid_in_plain_pandapower(study, grid):
    before = copy.deepcopy(study.net)
    net = pp.from_json_string(pp.to_json(expand(study, grid, BUILT)))
    assert nets_equal(study.net, before)
    for name in ("line", "trafo", "gen", "sgen", "dcline", "shunt", "load"):
        own = net[name][net[name].candidate.isna()]
        assert sorted(own.index) == sorted(before[name].index)
    assert net.line.name[net.line.candidate == "plain"].tolist() == ["plain", "plain#2"]
    assert worst_flow_error_pu(net, dc_flows_mw(grid, built=BUILT)) < 1e-6
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[90] > 0.9

    # Read again, it has the admittances that were planned with.
    again = build_grid(Study(net))
    expected = admittances(grid, BUILT)
    expected[grid.bus_position[9], grid.bus_position[9]] += 0.05j
    order = [[bus.name for bus in again.buses].index(bus.name) for bus in grid.buses]
    np.testing.assert_allclose(admittances(again)[np.ix_(order, order)], expected, atol=1e-6)


def test_new_plants_have_limits_and_costs_for_pandapowers_opf():
    plants = pd.DataFrame([{**PLANTS[0], "bus": 1, "marginal_cost": 4}, {**PLANTS[1], "bus": 2}])
    study = Study(triangle(), plants=plants, scenarios=SUNNY)
    net = expand(study, build_grid(study), {"plant:gas": 40, "plant:sun": 20})
    assert net.gen.loc[1, ["vm_pu", "max_q_mvar"]].tolist() == pytest.approx([1.01, 30])
    pp.rundcopp(net)
    assert net.res_cost == pytest.approx(20 * 0 + 40 * 4 + 30 * 10, rel=1e-5)


def balanced_dispatch(grid, built, seed):
    """Random outputs, with the first slack taking the rest."""
    random = np.random.default_rng(seed)
    unit_mw = [random.uniform(max(unit.min_mw, -10), min(unit.max_mw, 10)) for unit in grid.units]
    link_mw = [random.uniform(link.min_mw, link.max_mw) for link in grid.links]
    served = [random.uniform(0.5, 1) * load.p_mw for load in grid.loads]
    dispatch = given_dispatch(grid, unit_mw=unit_mw, link_mw=link_mw, load_mw=served)
    dispatch.unit_mw[0, 0] -= bus_injections_mw(grid, dispatch, built).sum()
    return dispatch


@pytest.mark.parametrize("seed", range(2))
def test_a_states_net_follows_the_dispatch(study, grid, seed):
    dispatch = balanced_dispatch(grid, BUILT, seed)
    net = dispatched_net(study, grid, dispatch, BUILT)
    assert worst_flow_error_pu(net, dc_flows_mw(grid, dispatch, BUILT, held_angles={0: 0.0})) < 1e-6
    (slack,) = net.ext_grid.index[net.ext_grid.in_service]
    assert net.res_ext_grid.p_mw[slack] == pytest.approx(net.ext_grid.p_disp_mw[slack])


def test_stages_profiles_and_voltages():
    net = triangle()
    pp.create_sgen(net, 2, 30.0, q_mvar=2.0, profile="sun")
    plants = pd.DataFrame([{**PLANTS[1], "bus": 2}])
    study = Study(net, plants=plants, scenarios=SUNNY)
    dispatch = Dispatch(
        unit_mw=np.array([[60.0, 20, 10, 0], [50, 20, 12, 8]]),
        unit_max_mw=np.array([[200.0, 200, 15, 0], [200, 200, 15, 10]]),
        load_mw=np.array([[90.0], [90.0]]),
        load_mvar=np.array([[10.0], [7.0]]),
        link_mw=np.zeros((2, 0)),
        vm_pu=np.array([[1.0, 1.0, 1.0], [1.04, 1.03, 1.0]]),
    )
    nets = state_nets(
        study, build_grid(study), [{}, {"plant:sun": 20}], pd.DataFrame({"stage": [0, 1]}), dispatch
    )
    columns = ["p_mw", "min_p_mw", "max_p_mw", "max_q_mvar", "controllable"]
    assert nets.net(0).sgen[columns].to_numpy().tolist() == [[10, 0, 15, 2, True]]
    later = nets.net(1)
    assert later.sgen[columns].to_numpy().tolist() == [[12, 0, 15, 2, True], [8, 0, 10, 0, True]]
    assert (later.ext_grid.vm_pu[0], later.gen.vm_pu[0], later.load.q_mvar[0]) == (1.04, 1.03, 7)


def test_each_island_with_a_source_gets_a_slack():
    net = triangle()
    with_gen, by_link, dead = pp.create_buses(net, 3, 110.0)
    pp.create_gen(net, with_gen, 5.0, min_p_mw=0, max_p_mw=9)
    pp.create_loads(net, [with_gen, by_link, dead], [5.0, 7.0, 0.0])
    link = {"kind": "hvdc", "from_bus": by_link, "to_bus": 0, "rating_mva": 25.0}
    study = Study(net, candidates=table({"link": link}))
    grid = build_grid(study)
    state = dispatched_net(study, grid, given_dispatch(grid, link_mw=[-7.0]), {"candidate:link": 1})
    pp.runpp(state, numba=False)
    assert state.res_bus.vm_pu.notna().tolist() == [True] * 5 + [False]
    assert state.res_gen.p_mw[state.gen.slack].tolist() == pytest.approx([5, 0], abs=1e-6)


def test_a_second_slack_becomes_a_generator_with_its_limits_and_cost():
    net = triangle()
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, min_p_mw=0, max_p_mw=30), "ext_grid", 5.0)
    study = Study(net)
    grid = build_grid(study)
    state = dispatched_net(study, grid, given_dispatch(grid, unit_mw=[70, 20, 0]))
    assert state.ext_grid.in_service.tolist() == [True, False]
    assert state.gen.loc[1, ["name", "p_mw"]].tolist() == ["ext_grid:1", 20]
    pp.rundcopp(state)
    assert state.res_cost == pytest.approx(30 * 5 + 60 * 10, rel=1e-5)
