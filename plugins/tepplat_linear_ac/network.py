"""One copy of the network: buses, circuits, sources of reactive power and the two balances."""

from collections.abc import Iterable, Iterator, Sequence
from math import degrees, hypot, isfinite
from typing import Any

import pyomo.environ as pyo

from tepplat.plugin import BASE_MVA, Network, NetworkCase, Study
from tepplat_linear_ac.circuits import Circuit, add_circuits
from tepplat_linear_ac.series import FirstOrder
from tepplat_linear_ac.voltages import Voltage, add_voltages
from tepplat_linear_ac.writer import Writer, is_number

# In the tiebreak a loss outweighs the voltage that it could buy, so none is invented to hold a set-point.
_LOSS_WEIGHT = 10.0
# Stands in for the reactive limit of an unlimited source that can be lost.
_UNLIMITED_MVAR = 1e5


def build_network(block: pyo.Block, case: NetworkCase, law: FirstOrder, study: Study) -> Network:
    grid, writer = case.grid, Writer(block)
    buses = range(len(grid.buses))
    block.angle = pyo.Var(buses)
    for bus, angle_rad in case.topology.reference_angles_rad.items():
        block.angle[bus].fix(BASE_MVA * angle_rad)
    hold = law.options.hold_voltages
    voltages = add_voltages(writer, case, study.options.model.dispatch == "given" if hold is None else hold)
    circuits = add_circuits(writer, case, law, block.angle, voltages)
    ends = [circuit.ends() for circuit in circuits]
    unit_mvar = [
        _add_reactive(writer, unit.name, unit.min_mvar, unit.max_mvar, share)
        for unit, share in zip(grid.units, case.unit_share, strict=True)
    ]

    outflow_mw = [bus.shunt_mw / BASE_MVA * v.square for bus, v in zip(grid.buses, voltages, strict=True)]
    outflow_mvar = [bus.shunt_mvar / BASE_MVA * v.square for bus, v in zip(grid.buses, voltages, strict=True)]
    for branch, both in zip(grid.branches, ends, strict=True):
        for bus, (p_mw, q_mvar) in zip((branch.from_bus, branch.to_bus), both, strict=True):
            outflow_mw[bus] += p_mw
            outflow_mvar[bus] += q_mvar
    for bus, q_mvar in _reactive_injections(writer, case, unit_mvar, voltages):
        outflow_mvar[bus] -= q_mvar

    # Keeps each balance a row. As a bound on a dead end's flow, its dual would pass for the rating's.
    nothing = writer.variable(0, 0)
    block.balance = pyo.Constraint(
        buses, rule=lambda _, i: (0, case.injection_mw[i] - outflow_mw[i] + nothing, 0)
    )
    for bus in buses:
        writer.zero(case.injection_mvar[bus] - outflow_mvar[bus] + nothing)
    return Network(
        balance=list(block.balance.values()),
        flow_mw=[start[0] for start, _ in ends],
        limits=dict(writer.limits),
        vm_pu=[voltage.vm_pu for voltage in voltages],
        unit_mvar=unit_mvar,
        reported=_reported(case, block.angle.values(), voltages, circuits),
        tiebreak=sum(v.deviation for v in voltages) + _LOSS_WEIGHT * sum(c.flow.loss_mva for c in circuits),
        loss_mw=[_loss_mw(law, circuit) for circuit in circuits] if law.has_losses else None,
    )


def _loss_mw(law: FirstOrder, circuit: Circuit) -> Any:
    branch = circuit.branch
    return law.loss_pu(branch).real / hypot(branch.r_pu, branch.x_pu) * circuit.flow.loss_mva


def _reported(
    case: NetworkCase, angles: Iterable[Any], voltages: list[Voltage], circuits: list[Circuit]
) -> dict[str, Any]:
    buses, by_name = [bus.name for bus in case.grid.buses], {c.branch.name: c for c in circuits}
    return {
        "squared_vm_pu": {bus: v.square / BASE_MVA for bus, v in zip(buses, voltages, strict=True)},
        "va_degree": {bus: degrees(1 / BASE_MVA) * angle for bus, angle in zip(buses, angles, strict=True)},
        "flow_mvar": {name: c.ends()[0][1] for name, c in by_name.items()},
        "series_mw": {name: c.flow.p_mw for name, c in by_name.items()},
        "series_mvar": {name: c.flow.q_mvar for name, c in by_name.items()},
        "series_loss_mva": {name: c.flow.loss_mva for name, c in by_name.items()},
        "is_closed": {name: case.topology.in_service(c.branch) for name, c in by_name.items()},
    }


def _add_reactive(writer: Writer, name: str, least_mvar: float, most_mvar: float, share: Any) -> Any:
    if least_mvar == most_mvar:
        return least_mvar * share
    if not (is_number(share) and share):
        least_mvar = least_mvar if isfinite(least_mvar) else -_UNLIMITED_MVAR
        most_mvar = most_mvar if isfinite(most_mvar) else _UNLIMITED_MVAR
    return writer.variable(least_mvar * share, most_mvar * share, (name, "reactive"), (name, "reactive"))


def _reactive_injections(
    writer: Writer, case: NetworkCase, unit_mvar: Sequence[Any], voltages: list[Voltage]
) -> Iterator[tuple[int, Any]]:
    """The bus and the Mvar of each unit, converter and candidate bank."""
    grid, in_service = case.grid, case.topology.in_service
    yield from zip((unit.bus for unit in grid.units), unit_mvar, strict=True)
    for link in grid.links:
        for bus, limits_mvar in ((link.from_bus, link.from_mvar), (link.to_bus, link.to_mvar)):
            yield bus, _add_reactive(writer, link.name, *limits_mvar, in_service(link))
    for shunt in grid.shunts:
        voltage, is_on = voltages[shunt.bus], in_service(shunt)
        square = writer.switched(voltage.square, voltage.low, voltage.high, is_on, 1 - is_on)
        yield shunt.bus, -shunt.q_mvar / BASE_MVA * square
