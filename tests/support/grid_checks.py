"""Independent arithmetic on a Grid, and a net that holds every kind of element."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tepplat.grid.dispatch import Dispatch, state_nets

_FROM_POWER = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw", "switch": "p_from_mw"}


def _built_once(builder):
    """Copying a net is much quicker than making one."""
    cached = functools.cache(builder)
    return functools.wraps(builder)(lambda: copy.deepcopy(cached()))


def is_built(circuit, built):
    return circuit.candidate is None or circuit.circuit <= built.get(f"candidate:{circuit.candidate}", 0)


def admittances(grid, built=None):
    """The bus admittance matrix in per-unit."""
    matrix = np.diag([complex(bus.shunt_mw, -bus.shunt_mvar) / 100 for bus in grid.buses])
    for branch in (branch for branch in grid.branches if is_built(branch, built or {})):
        series, half = 1 / complex(branch.r_pu, branch.x_pu), complex(branch.g_pu, branch.b_pu) / 2
        ratio = branch.tap * np.exp(1j * branch.shift_rad)
        i, j = branch.from_bus, branch.to_bus
        matrix[i, i] += (series + half) / branch.tap**2
        matrix[j, j] += series + half
        matrix[i, j] -= series / ratio.conjugate()
        matrix[j, i] -= series / ratio
    return matrix


def given_dispatch(grid, **changes):
    """One state at the net's own set-points."""
    columns = {
        "unit_mw": [unit.setpoint_mw for unit in grid.units],
        "unit_max_mw": [unit.max_mw for unit in grid.units],
        "load_mw": [load.p_mw for load in grid.loads],
        "load_mvar": [load.q_mvar for load in grid.loads],
        "link_mw": [link.setpoint_mw for link in grid.links],
    }
    return Dispatch(**{key: np.array([values], dtype=float) for key, values in (columns | changes).items()})


def dispatched_net(study, grid, dispatch, built=None):
    return state_nets(study, grid, [built or {}], pd.DataFrame({"stage": [0]}), dispatch).net(0)


def bus_injections_mw(grid, dispatch, built):
    power = np.array([-bus.shunt_mw for bus in grid.buses])
    for unit, p_mw in zip(grid.units, dispatch.unit_mw[0], strict=True):
        power[unit.bus] += p_mw
    for load, p_mw in zip(grid.loads, dispatch.load_mw[0], strict=True):
        power[load.bus] -= p_mw
    for link, p_mw in zip(grid.links, dispatch.link_mw[0], strict=True):
        if is_built(link, built):
            power[link.from_bus] -= p_mw
            power[link.to_bus] += p_mw * (1 - link.loss_share) - link.loss_mw
    return power


def dc_flows_mw(grid, dispatch=None, built=None, held_angles=None):
    """The flow on each branch by name. The slacks hold their angles, unless others are given."""
    branches = [branch for branch in grid.branches if is_built(branch, built or {})]
    ends = np.array([(branch.from_bus, branch.to_bus) for branch in branches])
    rows = np.repeat(np.arange(len(ends)), 2)
    shape = (len(ends), len(grid.buses))
    incidence = sparse.csr_array((np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel())), shape=shape)
    susceptance = np.array([100 / (branch.x_pu * branch.tap) for branch in branches])
    shift = np.array([branch.shift_rad for branch in branches])
    matrix = (incidence.T @ sparse.diags_array(susceptance) @ incidence).tocsr()
    power = bus_injections_mw(grid, dispatch or given_dispatch(grid), built or {})
    power += incidence.T @ (susceptance * shift)

    slacks = {i: bus.slack_angle_rad for i, bus in enumerate(grid.buses) if bus.slack_angle_rad is not None}
    held = held_angles or slacks
    island = sparse.csgraph.connected_components(abs(incidence.T) @ abs(incidence))[1]
    is_live = np.isin(island, island[list(held)])
    free = np.setdiff1d(np.flatnonzero(is_live), list(held))
    angle = np.zeros(len(grid.buses))
    angle[list(held)] = list(held.values())
    angle[free] = spsolve(matrix[free][:, free].tocsc(), (power - matrix @ angle)[free])
    flows = susceptance * (incidence @ angle - shift) * is_live[ends[:, 0]]
    return dict(zip((branch.name for branch in branches), flows, strict=True))


def pandapower_flow_mw(net, name):
    """The flow that a solved net has on the circuit of this name."""
    table, index, *winding = name.split(":")
    if table == "candidate":
        table = "line" if index in net.line.name.to_numpy() else "trafo"
        index = net[table].index[net[table].name == index][0]
    index = int(str(index).partition("#")[0])
    if table == "xward":
        return 0.0
    if table == "dcline":  # at the sending end
        return net.res_dcline.at[index, "p_from_mw" if net.dcline.p_mw[index] > 0 else "p_to_mw"]
    if table == "trafo3w":
        flow = net.res_trafo3w.at[index, f"p_{winding[0]}_mw"] * (1 if winding == ["hv"] else -1)
    else:
        circuits = net[table].at[index, "parallel"] if table in ("line", "trafo") else 1
        flow = net[f"res_{table}"].at[index, _FROM_POWER[table]] / circuits
    return np.nan_to_num(flow)


def worst_flow_error_pu(net, flows_mw):
    """How far the given flows are from pandapower's DC power flow."""
    pp.rundcpp(net, numba=False)
    return max(abs(p_mw - pandapower_flow_mw(net, name)) for name, p_mw in flows_mw.items()) / 100


def add_line(net, from_bus, to_bus, x_ohm=10.0, max_i_ka=1.0, **others):
    others = {"max_loading_percent": 100.0, **others}
    return pp.create_line_from_parameters(
        net, from_bus, to_bus, 1.0, x_ohm / 10, x_ohm, 50.0, max_i_ka, **others
    )


@_built_once
def triangle():
    """Three 110 kV buses: a slack at 0 for 10 a MWh, a generator at 1 for 30, and 90 MW of load at 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    for ends in ((0, 1), (1, 2), (0, 2)):
        add_line(net, *ends)
    limits = {"min_p_mw": 0.0, "max_p_mw": 200.0, "min_q_mvar": -100.0, "max_q_mvar": 100.0}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02, **limits), "ext_grid", 10.0)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 20.0, 1.01, controllable=True, **limits), "gen", 30.0)
    pp.create_load(net, 2, 90.0, 10.0)
    return net


@_built_once
def menagerie():
    """Every element that tepplat models, on an odd base, with gaps and disorder in the indices."""
    net = pp.create_empty_network(sn_mva=37.0, f_hz=60.0)
    pp.create_buses(net, 7, 110.0, index=[40, 3, 17, 8, 9, 10, 90])
    pp.create_buses(net, 4, [220.0, 220.0, 20.0, 10.0], index=[100, 101, 55, 56])
    pp.create_bus(net, 110.0, index=70, in_service=False)
    pp.create_ext_grid(net, 100, 1.02, va_degree=3.0, index=4)
    pp.create_ext_grid(net, 101, 1.02, va_degree=2.0, index=2)
    pp.create_ext_grid(net, 3, in_service=False, index=9)
    pp.create_gen(net, 17, 30.0, 1.01, scaling=0.5, index=6)
    add_line(net, 40, 3, index=30, parallel=3, df=0.8, max_loading_percent=90.0)
    add_line(net, 3, 17, 14.0, index=2, max_i_ka=99999.0)
    add_line(net, 17, 40, index=11, g_us_per_km=3.0)
    add_line(net, 10, 40, 20.0, index=12)
    add_line(net, 8, 9, -1.5, index=13)
    add_line(net, 100, 101, 40.0, index=14)
    add_line(net, 40, 17, index=15, in_service=False)
    add_line(net, 3, 70, index=16)
    add_line(net, 17, 8, 12.0, index=17)
    pp.create_switch(net, 3, add_line(net, 3, 8, index=18), "l", closed=False)
    add_line(net, 3, 9, index=19)
    for bus in (3, 9):
        pp.create_switch(net, bus, 19, "l", closed=False)
    pp.create_switch(net, 9, 10, "b", index=20)
    pp.create_switch(net, 3, 10, "b", z_ohm=9.0, index=25)
    pp.create_switch(net, 40, 90, "b", closed=False, index=26)
    pp.create_impedance(net, 8, 40, 0.01, 0.08, sn_mva=60.0, index=5)
    _add_transformers(net)
    for index, (bus, p_mw) in enumerate(
        [(3, 50.0), (9, 20.0), (10, 15.0), (55, 8.0), (8, -4.0), (90, 5.0), (70, 9.0)]
    ):
        pp.create_load(net, bus, p_mw, p_mw / 5, scaling=1.1, index=2 * index)
    pp.create_load(net, 17, 6.0, 1.0, controllable=True, min_p_mw=2.0, max_p_mw=9.0, index=21)
    pp.create_sgen(net, 56, 6.0, 1.0, scaling=0.5, index=3)
    pp.create_storage(net, 40, 4.0, 10.0, q_mvar=0.5, scaling=0.75, index=7)
    pp.create_motor(net, 55, 2.0, 0.85, efficiency_percent=92.0, loading_percent=80.0, scaling=1.2, index=1)
    pp.create_ward(net, 8, 3.0, 1.0, 2.0, -1.0, index=2)
    pp.create_xward(net, 3, 4.0, 1.0, 1.0, 2.0, 1.0, 40.0, 1.0, index=3)
    pp.create_shunt(net, 10, -3.0, 0.2, vn_kv=100.0, step=2, max_step=3, index=8)
    pp.create_dcline(net, 101, 17, 12.0, 2.0, 0.3, 1.02, 1.01, max_p_mw=30.0, index=5)
    pp.create_dcline(net, 17, 100, -7.0, 1.0, 0.2, 1.01, 1.02, max_p_mw=20.0, index=1)
    return net


def _add_transformers(net):
    def add(hv_bus, lv_bus, **others):
        tap = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9}
        arguments = (150.0, 225.0, 112.0, 0.3, 12.0, 40.0, 0.06)
        return pp.create_transformer_from_parameters(net, hv_bus, lv_bus, *arguments, **tap, **others)

    add(
        100,
        40,
        tap_side="lv",
        tap_pos=-2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
        parallel=2,
        index=7,
    )
    add(101, 17, tap_side="hv", tap_pos=2, tap_step_degree=1.0, tap_changer_type="Ideal", index=1)
    symmetrical = {"tap_step_percent": 2.0, "tap_step_degree": 60.0, "tap_changer_type": "Symmetrical"}
    add(101, 3, tap_side="hv", tap_pos=1, shift_degree=1.0, index=3, **symmetrical)
    pp.create_switch(net, 8, add(100, 8, index=4), "t", closed=False)
    for index in (6, 2):
        pp.create_transformer3w(net, 3, 55, 56, "63/25/38 MVA 110/20/10 kV", tap_pos=1, index=index)
    pp.create_switch(net, 56, 2, "t3", closed=False)
