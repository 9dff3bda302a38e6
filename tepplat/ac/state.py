"""One dispatched net, with everything that can be asked of it in AC."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from tepplat.ac.capability import Capability, Shift, most_growth
from tepplat.ac.case import Case
from tepplat.ac.circuit import Circuit, Limit, read_circuit
from tepplat.ac.continuation import Nose, find_nose
from tepplat.ac.costs import Costs
from tepplat.ac.injections import note_assumed_limits, read_loads, read_units
from tepplat.ac.judge import changed_setpoints
from tepplat.ac.nets import quiet, some
from tepplat.ac.verdict import Outcome, Redispatch, Trial, outcome_of, try_cases
from tepplat.errors import InputError, did_you_mean
from tepplat.grid.tables import Notes

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class AcState:
    """A dispatched net, which is never changed.

    `limit` says what ratings limit: `current`, `mva`, or with `dc` active power in the DC approximation. With
    `share_losses` the cheapest units that can cover the losses, or all by their headroom if the net has no
    costs; without, the slack takes them. By default they are shared in a net that tepplat dispatched. A
    `slack_weight` on a gen overrides either.
    """

    def __init__(
        self,
        net: pandapowerNet,
        limit: Limit = "current",
        *,
        share_losses: bool | None = None,
        redispatch: Redispatch = "nearest",
        circuit: Circuit | None = None,
    ) -> None:
        # With a circuit comes a net that is ours already.
        self._net = net = net if circuit else copy.deepcopy(net)
        self._redispatch = redispatch
        circuit = circuit or read_circuit(net, limit)
        if len(circuit.dead_ends):
            net.dcline.loc[circuit.dead_ends, "in_service"] = False
        if share_losses is None:
            share_losses = "p_disp_mw" in net.ext_grid.columns
        self._case = Case.of(circuit, read_units(net, circuit), read_loads(net, circuit), share_losses)
        self._explained: dict[bool, Trial] = {}

    @property
    def warnings(self) -> list[str]:
        """What was assumed, or isn't checked."""
        case, units = self._case, self._case.units
        notes = Notes()
        if not case.circuit.is_dc:
            note_assumed_limits(units, notes)
        if case.is_weighted and case.circuit.is_exact:
            message = "The slack is shared by slack_weight, as in runpp with distributed_slack=True"
            notes.add_named(message, units.name[units.slack_weight > 0])
        found = [*case.circuit.warnings, *notes.lines()]
        cut_off = units.generates & ~case.live[units.node] & (units.p_mw != 0) & case.circuit.is_exact
        if cut_off.any():
            found.append(f"No slack reaches {some(units.name[cut_off])}: pandapower leaves them out.")
        overruled = units.regulates & (np.abs(units.vm_pu - case.vm_setpoint[units.node]) > 1e-6)
        if overruled.any():
            found.append(
                f"The vm_pu of {some(units.name[overruled])} yields to another unit's at the same bus."
            )
        return found

    def _trial(self, explain: bool = False) -> Trial:
        if explain not in self._explained and True not in self._explained:
            with quiet():
                (trial,) = try_cases(self._net, [self._case], self._costs, self._redispatch, explain)
            self._explained[explain] = trial
        return self._explained.get(True) or self._explained[False]

    @cached_property
    def _costs(self) -> Costs:
        return Costs(self._net, self._case.units)

    def assess(self, explain: bool = True) -> Outcome:
        """The verdict on the intact grid. With `explain`, a failure says what reactive support would do."""
        return outcome_of(self._net, self._trial(explain), self._costs)

    def results(self) -> dict[str, pd.DataFrame]:
        """The `buses`, `branches` and `units` of the flow that passed, or else of the flow as dispatched."""
        case, flow = self._trial().final
        if flow is None:
            return {}
        circuit, branches, units = case.circuit, case.circuit.branches, case.units
        buses = {"bus": circuit.buses, "vm_pu": flow.vm_pu, "va_degree": np.degrees(flow.va_rad)}
        loading = flow.loading_percent(case)
        entering = np.where(branches.bus[0] >= 0, flow.s_mva[0], 0)
        ends = pd.DataFrame(
            {
                "element": branches.name,
                "p_from_mw": entering.real,
                "q_from_mvar": entering.imag,
                "losses_mw": flow.s_mva.real.sum(axis=0),
                "loading_percent": loading,
            }
        )[(branches.name != "") & branches.on]
        if not ends.element.is_unique:
            windings = dict.fromkeys(ends.columns[1:], "sum") | {"loading_percent": "max"}
            ends = ends.groupby("element", sort=False, as_index=False).agg(windings)
        machines = {
            "element": units.name,
            "bus": circuit.buses[units.bus],
            "p_mw": flow.p_mw,
            "q_mvar": flow.q_mvar,
        }
        return {
            "buses": pd.DataFrame(buses)[circuit.bus_on],
            "branches": ends,
            "units": pd.DataFrame(machines)[units.table != "xward"],
        }

    def assets(self, kinds: Collection[str] = ("branch",)) -> list[str]:
        """The names, for `after`, of each `branch` (with dclines) or generating `unit` in service."""
        branches, units = self._case.circuit.branches, self._case.units
        names = []
        if "branch" in kinds:
            names += [
                *branches.name[branches.on & (branches.name != "")],
                *units.name[units.table == "dcline"],
            ]
        if "unit" in kinds:
            names += [*units.name[units.generates & self._case.live[units.node]]]
        return list(dict.fromkeys(names))

    def after(self, outages: Sequence[str], rating_factor: float = 1.0) -> list[Outcome]:
        """The verdict after each single outage, starting from the intact grid's final set-points."""
        known = set(self.assets(("branch", "unit")))
        for name in outages:
            if name not in known:
                raise InputError(
                    f"'{name}' is no branch or unit in service", remedy=did_you_mean(name, known)
                )
        start = self._trial().schedule.in_emergency(rating_factor)
        with quiet():
            cases = [start.without(name) for name in outages]
            trials = try_cases(self._net, cases, self._costs, self._redispatch, False)
        intact = changed_setpoints(self._net, self._trial().final[0])
        return [outcome_of(self._net, trial, self._costs, intact) for trial in trials]

    def transfer(
        self,
        source: Collection[int],
        sink: Collection[int],
        shift: Shift = "free",
        sink_units: Literal["hold", "rebalance"] = "hold",
    ) -> Capability:
        """How far the loads at the `sink` buses can grow while units at the `source` buses supply them."""
        buses = self._case.circuit.buses
        for bus in {*source, *sink} - set(buses):
            raise InputError(f"the net has no bus {bus}", remedy="Give pandapower's bus indices.")
        return self._grow(buses.isin(list(sink)), buses.isin(list(source)), shift, sink_units == "rebalance")

    def loadability(self, shift: Shift = "free") -> Capability:
        """How far all loads can grow at constant power factor."""
        everywhere = self._case.circuit.bus_on
        return self._grow(everywhere, everywhere, shift, False)

    def _grow(self, sink: np.ndarray, source: np.ndarray, shift: Shift, rebalance: bool) -> Capability:
        self._refuse_inexact("A transfer capability")
        trial = self._trial()
        if trial.verdict == "fail":
            cause = trial.shortfall or (trial.unresolved or trial.broken)[0]
            return Capability(0.0, 0.0, cause.element, cause.limit)
        with quiet():
            return most_growth(self._net, trial.final[0], sink, source, shift, rebalance)

    def nose(self, q_limits: bool = True, repaired: bool = True) -> Nose:
        """Follow the PV curve, if `repaired` from the set-points that pass, where there are any."""
        self._refuse_inexact("A continuation")
        case = replace(self._trial().schedule, share_losses=False) if repaired else self._case
        with quiet():
            return find_nose(case, q_limits)

    def _refuse_inexact(self, what: str) -> None:
        if not self._case.circuit.is_exact:
            raise InputError(
                f"{what} can't model the net's FACTS devices, converters or user_pf_options",
                remedy="Replace them by gens, shunts or dclines, or leave this figure out.",
            )
