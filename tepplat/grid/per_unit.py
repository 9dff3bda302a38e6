"""pandapower's own per-unit model of a net's buses and branches.

This is the only module that uses pandapower's private functions and lookups. The public `to_ppc` won't do:
it drops buses that no slack feeds, and those are the ones that a plan may connect.
"""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import auxiliary, build_branch, build_bus, pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from tepplat.errors import InputError
from tepplat.grid.elements import BASE_MVA

if TYPE_CHECKING:
    from pandapower import pandapowerNet

WINDINGS = ("hv", "mv", "lv")
_BRANCH_COLUMNS = {
    "r_pu": idx_brch.BR_R,
    "x_pu": idx_brch.BR_X,
    "g_pu": idx_brch.BR_G,
    "b_pu": idx_brch.BR_B,
    "tap": idx_brch.TAP,
    "shift_degree": idx_brch.SHIFT,
}
_ASYMMETRY_COLUMNS = [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]


@dataclass(frozen=True)
class PerUnit:
    """The nodes and branches in service, on 100 MVA.

    `nodes`, numbered from 0, has vn_kv, shunt_mw and shunt_mvar. `branches` has table, element (the index in
    that table), winding, from_node, to_node, r_pu, x_pu, g_pu, b_pu, tap, shift_degree and is_asymmetric;
    parallel circuits are one row.
    """

    nodes: pd.DataFrame
    branches: pd.DataFrame
    node_of_bus: dict[int, int]


def per_unit(net: pandapowerNet) -> PerUnit:
    """Convert a net, which is left as it is."""
    net = copy.copy(net)
    ppc = _convert(net)
    is_live = ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    buses = net.bus.index[net.bus["in_service"].to_numpy(dtype=bool)]
    rows_of_buses = net._pd2ppc_lookups["bus"][buses.to_numpy()]

    ends = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
    branches = _branch_table(net, ppc["branch"])
    # A line that is open at both ends is connected to nothing.
    touches_a_bus = np.isin(ends, rows_of_buses).any(axis=1)
    is_closed = (ppc["branch"][:, idx_brch.BR_STATUS] > 0) & is_live[ends].all(axis=1) & touches_a_bus

    rows = pd.Index(pd.unique(np.concatenate([rows_of_buses, ends[is_closed].ravel()])))
    branches = branches.assign(from_node=rows.get_indexer(ends[:, 0]), to_node=rows.get_indexer(ends[:, 1]))
    bus = ppc["bus"][rows.to_numpy()]
    nodes = pd.DataFrame(
        {
            "vn_kv": bus[:, idx_bus.BASE_KV],
            "shunt_mw": bus[:, idx_bus.GS],
            "shunt_mvar": 0 - bus[:, idx_bus.BS],
        }
    )
    node_of_bus = dict(zip(buses.tolist(), rows.get_indexer(rows_of_buses).tolist(), strict=True))
    return PerUnit(nodes, branches[is_closed].reset_index(drop=True), node_of_bus)


def _convert(net: pandapowerNet) -> dict[str, Any]:
    """The steps of pandapower's conversion that concern the passive network, on a shallow copy."""
    net.sn_mva = BASE_MVA
    net.shunt = net.shunt.copy()  # the one table that the conversion writes to
    net._options, net._pd2ppc_lookups = {}, {}
    auxiliary._add_ppc_options(
        net,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=False,
        mode="pf",
        switch_rx_ratio=2,
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        init_vm_pu="flat",
        init_va_degree="flat",
    )
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            net._is_elements = auxiliary._select_is_elements_numba(net)
            ppc = pd2ppc._init_ppc(net)
            build_bus._build_bus_ppc(net, ppc)
            build_branch._build_branch_ppc(net, ppc)
            build_bus._calc_shunts_and_add_on_ppc(net, ppc)
            build_branch._switch_branches(net, ppc)
            build_branch._branches_with_oos_buses(net, ppc)
    except (UserWarning, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"pandapower can't convert the network ({type(error).__name__}: {error})",
            remedy="Mend it until pandapower.rundcpp runs; pandapower.diagnostic may show where.",
        ) from error
    return ppc


def _branch_table(net: pandapowerNet, branch: np.ndarray) -> pd.DataFrame:
    tables = np.full(len(branch), "", dtype=object)
    windings = tables.copy()
    elements = np.zeros(len(branch), dtype=int)
    for table, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index = net[table].index.to_numpy()
        if table == "switch":
            index = index[net._impedance_bb_switches]
        elif table == "trafo3w":
            windings[start:stop] = np.repeat(WINDINGS, len(index))
            index = np.tile(index, len(WINDINGS))
        tables[start:stop], elements[start:stop] = table, index
    values = {name: branch[:, column] for name, column in _BRANCH_COLUMNS.items()}
    is_asymmetric = (np.abs(branch[:, _ASYMMETRY_COLUMNS]) > 1e-9).any(axis=1)
    return pd.DataFrame(
        {"table": tables, "element": elements, "winding": windings, **values, "is_asymmetric": is_asymmetric}
    )
