"""The buses and branches of a grid, from pandapower's per-unit model and the net's limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, radians
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.grid.candidates import Design, circuit_name
from tepplat.grid.elements import BASE_MVA, Branch, Bus
from tepplat.grid.per_unit import PerUnit
from tepplat.grid.ratings import circuit_ratings_mva
from tepplat.grid.tables import Notes, flags, in_service, net_error, numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from tepplat.study.study import Study

_DEFAULT_BAND_PU = (0.9, 1.1)
_OPEN_BAND_PU = (0.0, 2.0)  # what pandapower writes where there is no limit
_INNER_BAND_PU = (0.5, 1.5)  # star points and open ends have no limits of their own
_INNER_NAMES = {"trafo3w": "star", "xward": "inner"}


def read_buses(study: Study, model: PerUnit, notes: Notes) -> tuple[Bus, ...]:
    net = study.net
    names: dict[int, str] = {}
    for index, node in model.node_of_bus.items():
        names.setdefault(node, str(study.bus_label(index)))
    for branch in model.branches.itertuples():
        for node, is_inner in (
            (branch.from_node, branch.winding != "hv"),
            (branch.to_node, branch.winding == "hv"),
        ):
            if node not in names:
                is_inner = branch.table == "xward" or (branch.table == "trafo3w" and is_inner)
                part = _INNER_NAMES[branch.table] if is_inner else f"open {branch.winding}".strip()
                names[node] = f"{branch.table}:{branch.element}:{part}"

    gen, ext_grid = in_service(net, "gen"), in_service(net, "ext_grid")
    angles = {model.node_of_bus[bus]: 0.0 for bus in gen["bus"][flags(gen, "slack")]}
    angles |= {model.node_of_bus[row.bus]: radians(row.va_degree) for row in ext_grid.itertuples()}
    low, high = _voltage_bands(study, model, notes)
    return tuple(
        Bus(names[node], vn_kv, low[node], high[node], shunt_mw, shunt_mvar, angles.get(node))
        for node, vn_kv, shunt_mw, shunt_mvar in model.nodes.itertuples()
    )


def _voltage_bands(study: Study, model: PerUnit, notes: Notes) -> tuple[list[float], list[float]]:
    net = study.net
    low, high = np.full(len(model.nodes), _OPEN_BAND_PU[0]), np.full(len(model.nodes), _OPEN_BAND_PU[1])
    gen, ext_grid = in_service(net, "gen"), in_service(net, "ext_grid")
    buses = net.bus.loc[list(model.node_of_bus)]
    for frame, indices in ((buses, buses.index), (gen, gen["bus"])):
        nodes = np.array([model.node_of_bus[index] for index in indices], dtype=int)
        np.maximum.at(low, nodes, numbers(frame, "min_vm_pu", -inf))
        np.minimum.at(high, nodes, numbers(frame, "max_vm_pu", inf))

    is_real = np.isin(model.nodes.index, list(model.node_of_bus.values()))
    no_low, no_high = low == _OPEN_BAND_PU[0], high == _OPEN_BAND_PU[1]
    low = np.where(no_low, np.where(is_real, np.minimum(_DEFAULT_BAND_PU[0], high), _INNER_BAND_PU[0]), low)
    high = np.where(no_high, np.where(is_real, np.maximum(_DEFAULT_BAND_PU[1], low), _INNER_BAND_PU[1]), high)
    if study.options.model.physics != "dc":
        defaulted = [index for index, node in model.node_of_bus.items() if no_low[node] or no_high[node]]
        notes.add("No voltage limits, so 0.9 to 1.1 pu is planned for", "bus", defaulted)

    # As in pandapower's OPF, a source that isn't controllable holds its voltage.
    for frame, default in ((gen, True), (ext_grid, False)):
        for row in frame[~flags(frame, "controllable", default)].itertuples():
            low[model.node_of_bus[row.bus]] = high[model.node_of_bus[row.bus]] = row.vm_pu
    return low.tolist(), high.tolist()


def read_branches(
    net: pandapowerNet, model: PerUnit, designs: Mapping[tuple[str, int], Design], notes: Notes
) -> Iterator[Branch]:
    """One branch a circuit, the existing ones first. `designs` says which rows of the net are candidates."""
    rows = list(_with_limits(net, model.branches).itertuples())
    for row in rows:
        if (row.table, row.element) not in designs:
            _note_approximations(row, notes)
            name = f"{row.table}:{row.element}"
            part = "impedance" if row.table == "xward" else row.winding
            for circuit in range(1, row.parallel + 1):
                asset = circuit_name(name, circuit)
                yield _branch(row, f"{asset}:{part}" if part else asset, asset, circuit)
    new_rows = {(row.table, row.element): row for row in rows}
    for key, design in designs.items():
        row = new_rows[key]
        # The shunt on the untapped side holds half of the charging.
        charging_pu = sum(
            -2 * shunt["q_mvar"] / BASE_MVA
            for shunt in design.charging
            if shunt["bus"] == design.row["lv_bus"]
        )
        for circuit in range(1, design.max_count + 1):
            name = circuit_name(f"candidate:{design.name}", circuit)
            branch = _branch(row, name, name, circuit)
            yield replace(branch, candidate=design.name, b_pu=branch.b_pu + charging_pu)


def _with_limits(net: pandapowerNet, branches: pd.DataFrame) -> pd.DataFrame:
    """Add what the per-unit model doesn't hold, and refuse impedances that came out unusable."""
    branches = branches.assign(rating_mva=inf, parallel=1, min_angle_rad=-inf, max_angle_rad=inf)
    for (table, winding), part in branches.groupby(["table", "winding"]):
        frame = net[table].loc[part["element"]]
        branches.loc[part.index, "rating_mva"] = circuit_ratings_mva(net, table, winding)[
            frame.index
        ].to_numpy()
        if table in ("line", "trafo"):
            branches.loc[part.index, "parallel"] = numbers(frame, "parallel").astype(int)
        if table in ("line", "trafo", "impedance"):
            branches.loc[part.index, "min_angle_rad"] = np.radians(numbers(frame, "min_angle_degree", -inf))
            branches.loc[part.index, "max_angle_rad"] = np.radians(numbers(frame, "max_angle_degree", inf))
    values = branches[["x_pu", "r_pu", "g_pu", "b_pu", "tap", "shift_degree"]].to_numpy(dtype=float)
    is_usable = np.isfinite(values).all(axis=1) & (branches["x_pu"] != 0) & (branches["tap"] > 0)
    for row in branches[~is_usable].itertuples():
        cause = f"it comes to {row.x_pu:g} pu, with a ratio of {row.tap:g} at {row.shift_degree:g} degrees"
        raise net_error(row.table, row.element, None, cause, "Check its impedance and tap columns.")
    return branches


def _note_approximations(row: Any, notes: Notes) -> None:
    if row.rating_mva == inf and row.table in ("line", "trafo", "impedance"):
        notes.add("No rating, so the flow is unlimited", row.table, [row.element])
    if row.is_asymmetric:
        notes.add("Asymmetric branches are planned with their from side's values", row.table, [row.element])


def _branch(row: Any, name: str, asset: str, circuit: int) -> Branch:
    return Branch(
        name,
        asset,
        row.from_node,
        row.to_node,
        x_pu=row.x_pu * row.parallel,
        r_pu=row.r_pu * row.parallel,
        g_pu=row.g_pu / row.parallel,
        b_pu=row.b_pu / row.parallel,
        tap=row.tap,
        shift_rad=radians(row.shift_degree),
        rating_mva=row.rating_mva,
        min_angle_rad=row.min_angle_rad,
        max_angle_rad=row.max_angle_rad,
        circuit=circuit,
    )
