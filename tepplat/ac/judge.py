"""pandapower's own power flow on a case's set-points: the only thing that grants a pass."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tepplat.ac.case import Case
from tepplat.ac.circuit import POWER_ELECTRONICS
from tepplat.ac.flow import Flow
from tepplat.ac.nets import borrow, quiet
from tepplat.errors import InputError
from tepplat.grid.omissions import METHOD_OPTIONS, MODEL_OPTIONS, OPAQUE_OPTIONS, START_OPTIONS
from tepplat.grid.tables import BUS_COLUMNS, flags, numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A call of runpp costs about as much for this many nodes as for a few, so small cases go side by side.
_NODES_A_CALL = 1200
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_COPIED = {"bus": (), **BUS_COLUMNS, "asymmetric_load": ("bus",), "asymmetric_sgen": ("bus",)}

_ALWAYS_KEPT = (*MODEL_OPTIONS, *OPAQUE_OPTIONS, "tdpf_delay_s", "tdpf_update_r_theta")

Columns = dict[tuple[str, str], np.ndarray]


def changed_setpoints(net: pandapowerNet, case: Case, also: Collection[str] = ()) -> dict[str, float]:
    """The values to write, named like `gen:3:p_mw`, to give the net the case's set-points.

    Those in `also` are given even if the net has them already.
    """
    changes, columns = {}, _setpoint_columns(net, case)
    for label in also:
        table, index, column = label.split(":")
        if (table, column) in columns:
            changes[label] = float(columns[table, column][net[table].index.get_loc(int(index))])
    for (table, column), values in columns.items():
        for row in np.flatnonzero(np.abs(values - numbers(net[table], column)) > 0):
            changes[f"{table}:{net[table].index[row]}:{column}"] = float(values[row])
    return changes


def _setpoint_columns(net: pandapowerNet, case: Case) -> Columns:
    units, columns = case.units, Columns()

    def write(table: str, column: str, rows: np.ndarray, values: np.ndarray) -> None:
        if len(rows) and column in net[table].columns:
            own = columns.setdefault((table, column), numbers(net[table], column))
            own[rows] = np.where(np.abs(values - own[rows]) <= 1e-13 * np.abs(values), own[rows], values)

    def write_units(table: str, column: str, values: np.ndarray, among: np.ndarray | bool = True) -> None:
        chosen = (units.table == table) & units.on & among
        write(table, column, units.row[chosen], values[chosen])

    scaled = units.scaling != 0
    scaling = np.where(scaled, units.scaling, 1)
    for table in ("gen", "sgen", "storage", "load"):
        write_units(table, "p_mw", units.p_mw / scaling, scaled)
        write_units(table, "q_mvar", units.q_mvar / scaling, scaled & ~units.regulates)
    write_units("ext_grid", "p_disp_mw", units.p_mw)
    for table in ("gen", "ext_grid"):
        write_units(table, "vm_pu", units.vm_pu)
    for side, sign in (("from", -1), ("to", 1)):
        write_units("dcline", f"vm_{side}_pu", units.vm_pu, units.side == side)
        write_units("dcline", "p_mw", sign * units.p_mw, (units.side == side) & units.sends)
    load_scaling = numbers(net.load, "scaling")[case.loads.row]
    rows, s_mva = case.loads.row[load_scaling != 0], case.loads.s_mva[load_scaling != 0]
    write("load", "p_mw", rows, s_mva.real / load_scaling[load_scaling != 0])
    write("load", "q_mvar", rows, s_mva.imag / load_scaling[load_scaling != 0])
    return columns


def _outage_columns(net: pandapowerNet, case: Case) -> Columns:
    """The columns that take out what the case has lost."""
    units, branches, columns = case.units, case.circuit.branches, Columns()

    def column(table: str, name: str) -> np.ndarray:
        return columns.setdefault((table, name), net[table][name].to_numpy().copy())

    for table, row in zip(units.table[~units.on], units.row[~units.on], strict=True):
        column(table, "in_service")[row] = False
    table, _, index = case.outage.partition(":")
    for parallel in branches.parallel[branches.name == case.outage][:1] if case.outage else ():
        row = net[table].index.get_loc(int(index))
        column(table, "parallel" if parallel else "in_service")[row] = round(parallel)
    if case.outage:
        column("gen", "slack")[units.row[(units.table == "gen") & units.is_slack]] = True
    return columns


def judge(net: pandapowerNet, cases: Sequence[Case], q_limits: bool = True) -> Iterator[Flow | None]:
    """pandapower's flow for each case of one net, or None where it diverges."""
    if not cases:
        return
    count = max(1, _NODES_A_CALL // cases[0].circuit.size) if cases[0].circuit.is_exact else 1
    for first in range(0, len(cases), count):
        yield from _judge_together(net, cases[first : first + count], q_limits)


def _judge_together(net: pandapowerNet, cases: Sequence[Case], q_limits: bool) -> list[Flow | None]:
    if not any(case.units.is_slack.any() for case in cases):
        return [Flow.of_blackout(case) for case in cases]
    solved = _side_by_side(net, cases)
    is_dc, options = cases[0].circuit.is_dc, net.user_pf_options
    solved.user_pf_options = {name: value for name, value in options.items() if name in _ALWAYS_KEPT}
    has_converged = _run(solved, is_dc, q_limits)
    own_way = {name: options[name] for name in (*START_OPTIONS, *METHOD_OPTIONS) if name in options}
    if own_way and len(cases) == 1 and not has_converged:  # it may be what this net needs
        solved.update({name: net[name].copy() for name in net if name.startswith("res_")})
        solved.user_pf_options |= own_way
        has_converged = _run(solved, is_dc, q_limits)
    if has_converged:
        results = _Results(solved, len(cases))
        return [results.flow(case, copy) for copy, case in enumerate(cases)]
    if len(cases) == 1:
        return [None]
    half = len(cases) // 2
    return _judge_together(net, cases[:half], q_limits) + _judge_together(net, cases[half:], q_limits)


def _run(net: pandapowerNet, is_dc: bool, q_limits: bool) -> bool:
    import pandapower as pp

    try:
        with quiet():
            if is_dc:
                pp.rundcpp(net, numba=False)
            else:
                # numba and lightsim2grid only change the speed, and are slower to start than they save.
                pp.runpp(
                    net, enforce_q_lims=q_limits, numba=False, lightsim2grid=False, **_default_start(net)
                )
    except pp.LoadflowNotConverged:
        return False
    except (UserWarning, ValueError, FloatingPointError, NotImplementedError) as error:
        raise InputError(
            f"pandapower can't run a power flow of this net ({error})",
            remedy="pandapower.diagnostic(net) lists the usual causes.",
        ) from error
    return bool(net.converged)


def _default_start(net: pandapowerNet) -> dict[str, float]:
    """The voltage that runpp starts from anyway. It spends a third of its time on finding it."""
    if not net.user_pf_options.keys().isdisjoint(START_OPTIONS) or len(net.vsc):
        return {}
    held = [numbers(net[table], "vm_pu")[flags(net[table], "in_service")] for table in ("ext_grid", "gen")]
    return {"init_vm_pu": float(np.concatenate(held).mean())}


def _side_by_side(net: pandapowerNet, cases: Sequence[Case]) -> pandapowerNet:
    """One net with an unconnected copy of the grid for each case."""
    edits = [_setpoint_columns(net, case) | _outage_columns(net, case) for case in cases]
    edited = {key for columns in edits for key in columns}
    joined = borrow(net, {"gen", "vsc", *(table for table, _ in edited)})
    # Idle ones upset rundcpp and the renumbering. With any other, the cases go one at a time.
    for table in (table for table in POWER_ELECTRONICS if table in net and len(net[table])):
        joined[table] = net[table][flags(net[table], "in_service")].copy()
    if len(cases) > 1:
        joined.update({table: _repeated(net, table, len(cases)) for table in _COPIED if len(net[table])})
    for key in edited:
        table, column = key
        own = net[table][column].to_numpy()
        joined[table][column] = np.concatenate([columns.get(key, own) for columns in edits])
    return joined


def _repeated(net: pandapowerNet, table: str, count: int) -> pd.DataFrame:
    """A table's rows, `count` times over, numbered from 0 and referring to rows of their own copy."""
    original = net[table]
    frame = original.iloc[np.tile(np.arange(len(original)), count)].reset_index(drop=True)
    copy = np.repeat(np.arange(count), len(original))

    def renumbered(target: str, column: str) -> np.ndarray:
        return np.tile(net[target].index.get_indexer(original[column]), count) + copy * len(net[target])

    for column in _COPIED[table]:
        frame[column] = renumbered("bus", column)
    if table == "switch":
        kinds = [frame.et == kind for kind in _SWITCHED]
        frame["element"] = np.select(kinds, [renumbered(target, "element") for target in _SWITCHED.values()])
    return frame


class _Results:
    """The result tables of a net that holds several copies of a grid."""

    def __init__(self, net: pandapowerNet, copies: int) -> None:
        self._net, self._copies, self._columns = net, copies, Columns()

    def _read(self, table: str, column: str, copy: int) -> np.ndarray:
        if (table, column) not in self._columns:
            self._columns[table, column] = numbers(self._net[table], column).reshape(self._copies, -1)
        return self._columns[table, column][copy]

    def flow(self, case: Case, copy: int) -> Flow:
        branches, units = case.circuit.branches, case.units
        s_mva, current = np.zeros(branches.node.shape, dtype=complex), np.zeros(branches.node.shape)
        for ends in branches.ends:
            table, at = f"res_{ends.table}", (ends.end, ends.rows)
            s_mva.real[at] = self._read(table, f"p_{ends.side}_mw", copy)
            s_mva.imag[at] = np.nan_to_num(self._read(table, f"q_{ends.side}_mvar", copy))
            kv = self._read("bus", "vn_kv", copy)[branches.bus[at]]
            current[at] = np.sqrt(3) * kv * self._read(table, f"i_{ends.side}_ka", copy)
        p_mw, q_mvar = np.zeros((2, len(units.row)))
        for table, side in set(zip(units.table, units.side, strict=True)) - {("xward", "")}:
            chosen, infix = (units.table == table) & (units.side == side), f"_{side}" if side else ""
            sign = -1 if table in ("load", "storage", "dcline") else 1
            p_mw[chosen] = sign * self._read(f"res_{table}", f"p{infix}_mw", copy)[units.row[chosen]]
            q_mvar[chosen] = sign * self._read(f"res_{table}", f"q{infix}_mvar", copy)[units.row[chosen]]
        # res_sgen is cut to min_q_mvar and max_q_mvar, even where the flow has followed a curve instead.
        curved = [unit for unit in units.curved if units.table[unit] == "sgen"]
        q_mvar[curved] = units.q_mvar[curved] * case.live[units.node[curved]]
        va_rad = np.radians(self._read("res_bus", "va_degree", copy))
        vm_pu = 1 + 0 * va_rad if case.circuit.is_dc else self._read("res_bus", "vm_pu", copy)
        return Flow(vm_pu, va_rad, s_mva, current, p_mw, q_mvar)
