"""Newton's power flow with a distributed slack and reactive limits. It proposes; only `runpp` judges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from tepplat.ac.case import Case
from tepplat.ac.flow import Flow

_DENSE_UP_TO = 160  # unknowns; beyond this a sparse factorisation is quicker
_TOLERANCE_PU = 1e-10


def _solve_linear(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a square system whose entries add up where they repeat. NaN if it is singular."""
    size = len(right)
    try:
        if size <= _DENSE_UP_TO:
            return np.linalg.solve(
                np.bincount(rows * size + columns, values, size * size).reshape(size, -1), right
            )
        return splu(csc_matrix((values, (rows, columns)), shape=(size, size))).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(right.shape, np.nan)


class Equations:
    """The power balance of every node, over one vector of variables.

    The vector holds every node's angle, magnitude, slack power and machines' reactive power, and last the
    growth. The choice of unknowns is all that tells a PV node from a PQ node, and a step of a continuation
    from a power flow.
    """

    def __init__(self, case: Case) -> None:
        self.case, circuit, units = case, case.circuit, case.units
        size, branches = circuit.size, circuit.branches
        self.va, self.vm, self.slack, self.q = np.arange(4 * size).reshape(4, size)
        self.growth = 4 * size
        self.nodes = nodes = np.arange(size)
        self.closed = closed = branches.on & case.live[branches.node[0]]
        ends = branches.node[:, closed]
        self._row = np.concatenate([ends.ravel(), ends.ravel(), nodes])
        self._column = np.concatenate([ends.ravel(), ends[::-1].ravel(), nodes])
        admittances = [branches.y_self[:, closed].ravel(), branches.y_across[:, closed].ravel()]
        self._y = np.concatenate([*admittances, circuit.shunt.conj() * case.live])
        sharing = np.flatnonzero(case.shares)
        dead = nodes[~case.live]  # a slack of their own keeps the system square
        self._slacks = (
            np.concatenate([units.node[sharing], dead]),
            self.slack[np.concatenate([case.slack_of[sharing], dead])],
            -np.concatenate([case.shares[sharing], np.ones(len(dead))]),
        )
        self.demand, self.machine_mw = case.demand * case.live, case.machine_mw * case.live
        # What a growth of 1 adds.
        self.more_demand, self.more_machine_mw = np.zeros(size, dtype=complex), np.zeros(size)

    def unknowns(self, holding: np.ndarray) -> np.ndarray:
        """The unknowns of a power flow in which the given nodes hold their voltage."""
        dead = ~self.case.live
        angle_is_known = dead | np.isin(self.nodes, self.case.slack_nodes)
        return np.concatenate(
            [np.where(angle_is_known, self.slack, self.va), np.where(holding | dead, self.q, self.vm)]
        )

    def start(self) -> np.ndarray:
        """Flat magnitudes and the angles of the DC flow, which follow any phase shift."""
        x = np.nan_to_num(self._dc_flow())
        setpoints = self.case.vm_setpoint
        x[self.vm] = np.where(np.isnan(setpoints), np.nanmean(setpoints), setpoints)
        return x

    def _dc_flow(self) -> np.ndarray:
        """The angles and the slack powers of the DC approximation."""
        case, branches, units = self.case, self.case.circuit.branches, self.case.units
        (start, end), b = branches.node[:, self.closed], branches.dc_mw_per_rad[self.closed]
        x = np.zeros(self.growth + 1)
        x[units.node[units.is_slack]] = units.va_rad[units.is_slack]
        carried = b * (x[start] - x[end] - branches.shift_rad[self.closed])
        leaving = case.circuit.at_nodes(np.concatenate([start, end]), np.concatenate([carried, -carried]))
        mismatch = leaving + (self.demand + case.circuit.shunt * case.live).real - self.machine_mw
        rows, columns, values = self._slacks
        entries = (
            np.concatenate([start, start, end, end, rows]),
            np.concatenate([start, end, start, end, columns]),
            np.concatenate([b, -b, -b, b, values]),
        )
        unknown = self.unknowns(case.live)[: len(self.nodes)]
        x[unknown] -= self._solve_for(unknown, entries, mismatch)
        return x

    def _solve_for(
        self, unknown: np.ndarray, entries: tuple[np.ndarray, ...], right: np.ndarray
    ) -> np.ndarray:
        rows, columns, values = self._among(unknown, entries)
        return _solve_linear(rows, columns, values, right)

    def _among(self, unknown: np.ndarray, entries: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        """The entries in the columns of the unknowns, numbered as those are."""
        position = np.full(self.growth + 1, -1)
        position[unknown] = np.arange(len(unknown))
        rows, columns, values = entries
        kept = position[columns] >= 0
        return rows[kept], position[columns[kept]], values[kept]

    def _linearise(self, x: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The mismatches, active then reactive, and the entries of their Jacobian."""
        circuit, nodes, size = self.case.circuit, self.nodes, len(self.nodes)
        vm = x[self.vm]
        voltage = vm * np.exp(1j * x[self.va])
        terms = voltage[self._row] * (self._y * voltage[self._column]).conj()
        sent = np.bincount(self._row, terms.real, size) + 1j * np.bincount(self._row, terms.imag, size)
        by_current, by_impedance = circuit.current_share, circuit.impedance_share
        factor = 1 + 1j + by_current * (vm - 1) + by_impedance * (vm**2 - 1)
        demand = self.demand + x[self.growth] * self.more_demand
        slack_rows, slack_columns, slack_values = self._slacks
        mismatch = sent + _by_part(demand, factor) - 1j * x[self.q]
        mismatch += np.bincount(slack_rows, slack_values * x[slack_columns], size)
        mismatch -= self.machine_mw + x[self.growth] * self.more_machine_mw
        rows = np.concatenate([self._row, nodes, self._row, nodes, nodes, nodes, slack_rows])
        columns = [self.va[self._column], self.va, self.vm[self._column], self.vm, self.q]
        columns += [np.full(size, self.growth), slack_columns]
        values = np.concatenate(
            [
                -1j * terms,
                1j * sent,
                terms / vm[self._column],
                sent / vm + _by_part(demand, by_current + 2 * by_impedance * vm),
                np.full(size, -1j),
                _by_part(self.more_demand, factor) - self.more_machine_mw,
                slack_values,
            ]
        )
        entries = np.concatenate([rows, rows + size]), np.concatenate(columns * 2), _stacked(values)
        return _stacked(mismatch), entries

    def solve(self, start: np.ndarray, unknown: np.ndarray, iterations: int = 20) -> np.ndarray | None:
        """The solution nearest to the start, or None if Newton's method diverges."""
        x = start.copy()
        # Rounding sets a floor where admittances are huge.
        tolerance = max(_TOLERANCE_PU * self.case.circuit.base_mva, 1e-14 * np.abs(self._y).max())
        for _ in range(iterations):
            mismatch, entries = self._linearise(x)
            if np.abs(mismatch).max() < tolerance:
                return x
            x[unknown] -= self._solve_for(unknown, entries, mismatch)
            if not (np.abs(x[self.vm] - 1.5) < 1.5).all():
                break
        return None

    def tangent(self, x: np.ndarray, unknown: np.ndarray, parameter: int) -> np.ndarray:
        """How the variables move as one of the known ones grows."""
        rows, columns, values = entries = self._linearise(x)[1]
        moved = columns == parameter
        tangent = np.zeros_like(x)
        tangent[parameter] = 1
        tangent[unknown] = -self._solve_for(
            unknown, entries, np.bincount(rows[moved], values[moved], len(unknown))
        )
        return tangent

    def responses(self, x: np.ndarray, unknown: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """How functions of the variables, a row of `gradients` each, move with a further MW at each node."""
        rows, columns, values = self._among(unknown, self._linearise(x)[1])
        return _solve_linear(columns, rows, values, gradients[:, unknown].T)[: len(self.nodes)].T


def _by_part(power: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return power.real * factor.real + 1j * power.imag * factor.imag


def _stacked(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


@dataclass(frozen=True)
class Solved:
    equations: Equations
    x: np.ndarray
    holding: np.ndarray  # the nodes whose machines are within their reactive limits


def solve_flow(case: Case, q_limits: bool = True) -> Solved | None:
    """Solve as `runpp` does: machines past a reactive limit stay at it, except at a slack."""
    equations = Equations(case)
    start, holding = equations.start(), ~np.isnan(case.vm_setpoint)
    if case.circuit.is_dc:
        start[equations.vm] = 1
        return Solved(equations, start, holding)
    x = equations.solve(start, equations.unknowns(holding))
    while x is not None:
        allowed = np.clip(x[equations.q], *case.node_q_range)
        past = holding & case.live & (allowed != x[equations.q]) & q_limits
        past[case.slack_nodes] = False
        if not past.any():
            return Solved(equations, x, holding)
        x[equations.q[past]] = allowed[past]
        holding = holding & ~past
        x = equations.solve(x, equations.unknowns(holding))
    return None


def settle(case: Case) -> tuple[Case, Flow | None]:
    """The flow of a case, and the case with the outputs and voltages that its units then have.

    With those as set-points, a power flow finds the same solution without distributing or limiting anything.
    """
    solved = solve_flow(case)
    return (case, None) if solved is None else settled(solved)


def settled(solved: Solved) -> tuple[Case, Flow]:
    """As `settle`, from a solution in hand."""
    case = solved.equations.case
    equations, x, units, branches = solved.equations, solved.x, case.units, case.circuit.branches
    vm, va = np.where(case.live, x[equations.vm], np.nan), np.where(case.live, x[equations.va], np.nan)
    p_mw = units.p_mw + case.shares * x[equations.slack[case.slack_of]]
    machines = np.maximum(case.circuit.at_nodes(units.node, units.regulates), 1)
    q_mvar = np.where(units.regulates, (x[equations.q] / machines)[units.node], units.q_mvar)
    if case.circuit.is_dc:
        s_mva = np.outer(
            [1, -1], branches.dc_mw_per_rad * (np.subtract(*va[branches.node]) - branches.shift_rad)
        )
        current, vm_pu = np.abs(s_mva), case.vm_setpoint
    else:
        voltage = (vm * np.exp(1j * va))[branches.node]
        flowing = branches.y_self * voltage + branches.y_across * voltage[::-1]
        s_mva, current = voltage * flowing.conj(), np.abs(flowing)
        vm_pu = np.where(case.live, vm, case.vm_setpoint)
    node = case.circuit.bus_node
    flow = Flow(vm[node], va[node], np.where(branches.bus < 0, 0j, s_mva), current, p_mw, q_mvar)
    held = np.where(units.regulates, vm_pu[units.node], units.vm_pu)
    return case.with_units(p_mw=p_mw, vm_pu=held), flow
