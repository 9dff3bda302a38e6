"""How each element of a net is read."""

from math import inf, radians, sqrt

import numpy as np
import pandapower as pp
import pytest

from support.grid_checks import add_line, menagerie, triangle
from tepplat.errors import InputError
from tepplat.grid.build import build_grid
from tepplat.study.study import Study


@pytest.fixture
def study():
    """A study whose net the test may change before the grid is built."""
    return Study(triangle())


@pytest.fixture(scope="module")
def grid():
    return build_grid(Study(menagerie()))


def named(grid, name):
    (found,) = (
        each
        for kind in (grid.branches, grid.units, grid.loads, grid.links)
        for each in kind
        if each.name == name
    )
    return found


def warning(grid, words):
    (found,) = (line for line in grid.warnings if words in line)
    return found


def test_a_complete_net_has_no_warnings(study):
    assert build_grid(study).warnings == ()


def test_parallel_circuits_are_branches_of_their_own(grid):
    circuits = [named(grid, name) for name in ("line:30", "line:30#2", "line:30#3")]
    assert [(branch.asset, branch.circuit) for branch in circuits] == [
        ("line:30", 1),
        ("line:30#2", 2),
        ("line:30#3", 3),
    ]
    assert circuits[2].x_pu == pytest.approx(10 / 121)
    assert circuits[2].rating_mva == pytest.approx(sqrt(3) * 110 * 0.8 * 0.9)


def test_names_are_unique(grid):
    names = [each.name for kind in (grid.branches, grid.units, grid.loads, grid.links) for each in kind]
    assert len(set(names)) == len(names)


def test_ratings(grid):
    ratings = {
        "line:2": inf,
        "trafo:7#2": 150,
        "impedance:5": 60,
        "switch:25": inf,
        "trafo3w:6:mv": 25,
        "trafo3w:6:lv": 38,
    }
    assert {name: named(grid, name).rating_mva for name in ratings} == ratings
    assert warning(grid, "No rating").endswith(": line:2.")


def test_the_windings_of_a_transformer_are_one_asset(grid):
    assert {branch.name for branch in grid.branches if branch.asset == "trafo3w:6"} == {
        f"trafo3w:6:{winding}" for winding in ("hv", "mv", "lv")
    }


def test_switches_and_service(grid):
    assert grid.bus_position[9] == grid.bus_position[10] != grid.bus_position[3]
    assert 70 not in grid.bus_position
    assert not {"line:15", "line:19"} & {branch.name for branch in grid.branches}
    assert grid.buses[named(grid, "line:18").from_bus].name == "line:18:open"
    assert len({bus.name for bus in grid.buses}) == len(grid.buses)
    assert warning(grid, "out of service").endswith(": load:12.")


def test_an_isolated_load_stays_and_is_warned_about(grid):
    assert named(grid, "load:10").bus == grid.bus_position[90]
    assert warning(grid, "No source").endswith(": load:10.")


def test_slacks(grid):
    angles = {bus.name: bus.slack_angle_rad for bus in grid.buses if bus.slack_angle_rad is not None}
    assert angles == {"100": radians(3), "101": radians(2)}
    slack = named(grid, "ext_grid:4")
    assert (slack.is_slack, slack.min_mw, slack.max_mw, slack.max_mvar) == (True, -inf, inf, inf)


def test_what_is_not_controllable_is_fixed_at_its_scaled_setpoint(grid):
    fixed = {name: named(grid, name) for name in ("sgen:3", "storage:7")}
    assert [(unit.min_mw, unit.max_mw, unit.min_mvar, unit.max_mvar) for unit in fixed.values()] == [
        (3, 3, 0.5, 0.5),
        (-3, -3, -0.375, -0.375),
    ]
    assert named(grid, "gen:6").setpoint_mw == 15


def test_loads(grid):
    assert (named(grid, "load:21").min_mw, named(grid, "load:21").max_mw) == (-9, -2)
    assert (named(grid, "motor:1").profile, named(grid, "motor:1").sheddable) == ("load", True)
    assert (named(grid, "ward:2").profile, named(grid, "ward:2").sheddable) == (None, False)


def test_a_dc_line_that_runs_backwards_is_turned_round(grid):
    link = named(grid, "dcline:1")
    assert (grid.buses[link.from_bus].name, link.min_mw, link.setpoint_mw, link.max_mw) == ("100", 0, 7, 20)


@pytest.mark.parametrize(
    ("columns", "limits"),
    [
        ({"p_mw": 5.0}, (0, 50)),
        ({"p_mw": 0.0}, (-50, 50)),
        ({"p_mw": 5.0, "min_p_mw": -20.0}, (-20, 50)),
        ({"p_mw": 5.0, "max_p_mw": np.nan}, (0, inf)),
    ],
)
def test_the_range_of_a_dc_line(study, columns, limits):
    fixed = {"loss_percent": 0, "loss_mw": 0, "vm_from_pu": 1.02, "vm_to_pu": 1.0, "max_p_mw": 50.0}
    pp.create_dcline(study.net, 0, 2, **fixed | columns)
    (link,) = build_grid(study).links
    assert (link.min_mw, link.max_mw) == limits


def test_a_profile_frees_a_unit_from_zero_to_its_capacity():
    net = triangle()
    pp.create_sgen(net, 2, 25.0, profile="wind")
    net.gen[["profile", "min_p_mw"]] = ["wind", 10.0]
    grid = build_grid(Study(net, scenarios={"blocks": {"hours": [8760], "load": [1], "wind": [0.5]}}))
    assert [(unit.min_mw, unit.max_mw, unit.profile) for unit in grid.units[1:]] == [
        (0, 200, "wind"),
        (0, 25, "wind"),
    ]


def test_voltage_limits(study):
    study.net.bus.loc[2, ["min_vm_pu", "max_vm_pu"]] = np.nan, 1.04
    study.net.gen["min_vm_pu"] = 0.98
    bands = [(bus.min_vm_pu, bus.max_vm_pu) for bus in build_grid(study).buses]
    assert bands == [(1.02, 1.02), (0.98, 1.1), (0.9, 1.04)]


def test_angle_limits(study):
    study.net.line.loc[1, "max_angle_degree"] = 20.0
    limits = [(branch.min_angle_rad, branch.max_angle_rad) for branch in build_grid(study).branches]
    assert limits[:2] == [(-inf, inf), (-inf, radians(20))]


def test_quadratic_costs_become_chords():
    study = Study(triangle(), model={"cost_segments": 3})
    study.net.gen["min_p_mw"] = 50.0
    study.net.poly_cost.loc[1, ["cp0_eur", "cp2_eur_per_mw2"]] = 7.0, 0.1
    grid = build_grid(study)
    cost = named(grid, "gen:0").cost
    assert [cost(p) for p in (50, 100, 150, 200)] == pytest.approx(
        [7 + 30 * p + 0.1 * p**2 for p in (50, 100, 150, 200)]
    )
    assert "3 chords" in warning(grid, "Quadratic")


def test_piecewise_costs_are_functions_of_the_elements_own_power(study):
    net = study.net
    storage = pp.create_storage(net, 2, 0.0, 10.0, controllable=True, min_p_mw=-20.0, max_p_mw=10.0)
    pp.create_pwl_cost(net, storage, "storage", [[-20, -5, -40], [-5, 0, -30], [0, 10, -25]])
    cost = named(build_grid(study), "storage:0").cost
    # Giving 20 MW is the table's -20, on a first segment that points at the origin.
    assert [cost(p_mw) for p_mw in (20, 5, 0, -10)] == pytest.approx([800, 200, 50, -200])


def set_cell(table, index, column, value):
    def change(net):
        net[table][column] = net[table].get(column, np.nan)
        net[table][column] = net[table][column].astype(object)
        net[table].at[index, column] = value

    return change


def add_transformer(net, **changes):
    data = {"sn_mva": 50, "vn_hv_kv": 110, "vn_lv_kv": 110, "vkr_percent": 0.3, "vk_percent": 10}
    pp.create_transformer_from_parameters(net, 0, 1, pfe_kw=0, i0_percent=0, **data | changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            set_cell("line", 1, "x_ohm_per_km", 0.0),
            "line table, index 1, column 'x_ohm_per_km': the reactance is zero",
        ),
        (set_cell("line", 1, "x_ohm_per_km", np.nan), "index 1, column 'x_ohm_per_km': nan is not a finite"),
        (set_cell("line", 2, "length_km", 0.0), "index 2, column 'length_km'"),
        (set_cell("line", 2, "max_i_ka", -1.0), "column 'max_i_ka': the rating -1.0 is negative"),
        (set_cell("line", 2, "max_i_ka", "1,5"), "column 'max_i_ka': '1,5' is not a number"),
        (set_cell("line", 0, "parallel", 1.5), "column 'parallel'"),
        (set_cell("line", 0, "to_bus", 9), "column 'to_bus': there is no bus 9"),
        (set_cell("line", 0, "in_service", None), "column 'in_service'"),
        (set_cell("load", 0, "p_mw", np.nan), "load table, index 0, column 'p_mw'"),
        (
            lambda net: pp.create_shunt(net, 1, np.nan, in_service=False),
            "shunt table, index 0, column 'q_mvar'",
        ),
        (set_cell("bus", 1, "vn_kv", 0.0), "bus table, index 1, column 'vn_kv'"),
        (set_cell("bus", 1, "min_vm_pu", 1.2), "column 'min_vm_pu': 1.2 is above max_vm_pu"),
        (
            set_cell("gen", 0, "min_p_mw", 300.0),
            "gen table, index 0, column 'min_p_mw': 300.0 is above max_p_mw",
        ),
        (set_cell("gen", 0, "max_p_mw", "big"), "column 'max_p_mw': 'big' is not a number"),
        (set_cell("gen", 0, "controllable", "no"), "column 'controllable': 'no' is not a flag"),
        (
            set_cell("poly_cost", 1, "cp1_eur_per_mw", np.nan),
            "poly_cost table, index 1, column 'cp1_eur_per_mw'",
        ),
        (set_cell("poly_cost", 1, "cp2_eur_per_mw2", -0.1), "not convex"),
        (
            lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 200, 5]], check=False),
            "gen 0 has a cost already",
        ),
        (
            lambda net: pp.create_pwl_cost(net, pp.create_gen(net, 2, 1), "gen", [[0, 5, 9], [5, 9, 8]]),
            "not convex",
        ),
        (
            lambda net: pp.create_pwl_cost(net, pp.create_gen(net, 2, 1), "gen", [[0, 5, 1], [6, 9, 2]]),
            "follow",
        ),
        (lambda net: add_transformer(net, vk_percent=0), "trafo table, index 0, column 'vk_percent'"),
        (lambda net: add_transformer(net, vkr_percent=11), "column 'vkr_percent'"),
        (lambda net: pp.create_gen(net, 0, 1.0, vm_pu=1.0), "column 'vm_pu'.* 1.02"),
        (lambda net: pp.create_tcsc(net, 0, 1, 1, -10, 5, 140), "tcsc table, index 0: tepplat can't plan"),
        (lambda net: pp.create_asymmetric_load(net, 2, 1.0), "asymmetric_load table"),
    ],
)
def test_unusable_data_is_refused_with_its_place(study, change, message):
    change(study.net)
    with pytest.raises(InputError, match=message):
        build_grid(study)


def test_faults_of_elements_out_of_service_do_not_matter(study):
    add_line(study.net, 0, 1, x_ohm=0.0, in_service=False)
    pp.create_tcsc(study.net, 0, 1, 1, -10, 5, 140, in_service=False)
    assert len(build_grid(study).branches) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140), "svc:0"),
        (lambda net: pp.control.ConstControl(net, "load", "p_mw", 0), "Controllers are not run"),
        (set_cell("load", 0, "const_z_p_percent", 40.0), "Voltage-dependent"),
        (set_cell("gen", 0, "min_p_mw", np.nan), "No min_p_mw, so it is taken as 0: gen:0."),
        (set_cell("gen", 0, "max_p_mw", 1e9), "No max_p_mw"),
        (set_cell("poly_cost", 1, "cq1_eur_per_mvar", 1.0), "reactive power"),
        (lambda net: pp.create_poly_cost(net, 0, "load", -5.0), "aren't controllable"),
        (lambda net: pp.create_poly_cost(net, 7, "gen", 5.0), "don't exist"),
        (lambda net: pp.create_impedance(net, 0, 1, 0.1, 0.2, 50, xtf_pu=0.3), "Asymmetric"),
        (
            lambda net: add_transformer(net, tap_side="hv", tap_pos=1, tap_neutral=0, tap_step_percent=2),
            "tap_pos",
        ),
        (lambda net: add_transformer(net, sn_mva=99.999), "placeholder"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "trafo_model"),
        (
            lambda net: net.line.pop("max_loading_percent"),
            "100% of the rating is the limit: line:0, line:1, line:2.",
        ),
    ],
)
def test_what_is_approximated_is_warned_about(study, change, words):
    change(study.net)
    assert warning(build_grid(study), words)


def test_a_warning_is_one_line_however_many_elements_it_is_about(study):
    for _ in range(5):
        add_line(study.net, 0, 1, max_i_ka=np.nan)
    assert build_grid(study).warnings == (
        "No rating, so the flow is unlimited: line:3, line:4, line:5 and 2 more.",
    )
