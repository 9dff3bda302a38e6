"""The three verdicts: a case holds as dispatched, holds with other set-points, or fails."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tepplat.ac.case import Case
from tepplat.ac.costs import Costs
from tepplat.ac.flow import Flow, Violation, violations
from tepplat.ac.judge import changed_setpoints, judge
from tepplat.ac.merit import Covered, cover_losses
from tepplat.ac.newton import settle
from tepplat.ac.remedies import Shortfall, cheapest_setpoints, nearest_setpoints
from tepplat.ac.tariff import tariff_of
from tepplat.errors import InputError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Verdict = Literal["pass", "redispatched", "fail"]
Redispatch = Literal["nearest", "cheapest", "none"]


@dataclass(frozen=True)
class Outcome:
    """The verdict on one state, intact or after one outage."""

    verdict: Verdict
    outage: str
    #: The limits that it breaks as dispatched, the gravest first.
    violations: list[Violation]
    #: What to write into the net, named like `gen:3:p_mw`, to get the flow that passed.
    setpoints: dict[str, float] = field(default_factory=dict)
    #: Of the flow that passed, or else of the flow as dispatched: NaN where that diverged.
    losses_mw: float = np.nan
    max_loading_percent: float = np.nan
    min_vm_pu: float = np.nan
    max_vm_pu: float = np.nan
    #: Half of all the changes of active power, and what they cost (NaN where the net has no costs).
    redispatch_mw: float = 0.0
    redispatch_cost_per_h: float = 0.0
    #: What covering the losses costs, before any redispatch.
    loss_cost_per_h: float = np.nan
    #: Of a failure: what is lacking in the part that has a slack, if the search was made and found out.
    shortfall: Shortfall | None = None
    #: Of a failure: the limits that pandapower found broken with the best set-points, if there were any.
    unresolved: list[Violation] = field(default_factory=list)
    #: The buses in service that no slack reaches.
    dead_buses: list[int] = field(default_factory=list)
    #: Where the flow as dispatched diverges only with reactive limits: those that it passes without.
    reactive_needs: list[Violation] = field(default_factory=list)

    @property
    def islanded_mw(self) -> float:
        return sum(found.excess for found in self.violations if found.limit == "islanded_mw")

    def with_islanded(self, load_mw: Mapping[int, float]) -> Outcome:
        """A failure, for load at dead buses that the net doesn't show because it was shed beforehand."""
        lost = [Violation(f"bus:{bus}", "islanded_mw", mw, 0.0, mw) for bus, mw in load_mw.items()]
        standing = self.violations if self.verdict == "fail" else []
        return replace(self, verdict="fail", violations=lost + standing, setpoints={})


@dataclass
class Trial:
    """A case on its way to a verdict."""

    given: Case
    settled: Case
    flow: Flow | None  # as dispatched
    broken: list[Violation]
    judged: bool  # whether `flow` is pandapower's
    worth: np.ndarray | None = None  # of a further MW at each unit, if the losses went in merit order
    searched: bool = False
    repaired: Case | None = None
    repaired_flow: Flow | None = None
    unresolved: list[Violation] = field(default_factory=list)
    shortfall: Shortfall | None = None

    @property
    def verdict(self) -> Verdict:
        if not self.broken:
            return "pass"
        return "redispatched" if self.repaired is not None and not self.unresolved else "fail"

    @property
    def final(self) -> tuple[Case, Flow | None]:
        """The set-points that passed with their flow, or else those as dispatched."""
        if self.repaired is not None and self.verdict == "redispatched":
            return self.repaired, self.repaired_flow
        return self.settled, self.flow

    @property
    def schedule(self) -> Case:
        """The final outputs, with the voltages that the machines aim for even where they can't hold them."""
        case = self.final[0]
        if self.verdict == "redispatched":
            return case
        return case.with_units(vm_pu=self.given.vm_setpoint[case.units.node] + 0 * case.units.vm_pu)


def try_cases(
    net: pandapowerNet, cases: Sequence[Case], costs: Costs, redispatch: Redispatch, explain: bool
) -> list[Trial]:
    """Settle each case, seek set-points for those that break a limit, and have pandapower judge them all."""
    trials = [_first_trial(net, case, costs) for case in cases]
    _seek_setpoints(net, trials, costs, redispatch, explain)
    unjudged = [trial for trial in trials if not trial.judged and trial.verdict != "redispatched"]
    for trial, flow in zip(unjudged, judge(net, [trial.settled for trial in unjudged]), strict=True):
        trial.flow, trial.broken, trial.judged = flow, violations(trial.settled, flow), True
    _seek_setpoints(net, trials, costs, redispatch, explain)  # where only pandapower found a fault
    return trials


def _first_trial(net: pandapowerNet, case: Case, costs: Costs) -> Trial:
    covered = Covered(case, None)
    if case.circuit.is_exact and len(case.slack_nodes):
        # What an outage leaves lacking is met in seconds, by every unit that can, and not in merit order.
        covered = Covered(*settle(case)) if case.outage else cover_losses(case, costs)
    settled, flow = covered.case, covered.flow
    # pandapower has the last word on divergence too, and now, before it can take other cases with it.
    if judged := flow is None:
        flow = next(judge(net, [case]))
    return Trial(case, settled, flow, violations(settled, flow), judged, covered.worth)


def _past_reactive_limits(net: pandapowerNet, trial: Trial) -> list[Violation]:
    case = trial.settled
    if (
        trial.flow is not None
        or case.circuit.is_dc
        or (free := next(judge(net, [case], q_limits=False))) is None
    ):
        return []
    return [broken for broken in violations(case, free) if broken.limit.endswith("q_mvar")]


def _seek_setpoints(
    net: pandapowerNet, trials: Sequence[Trial], costs: Costs, redispatch: Redispatch, explain: bool
) -> None:
    proposed: list[tuple[Trial, Case]] = []
    for trial in trials:
        case = trial.settled
        can_search = redispatch != "none" and case.circuit.is_exact and len(case.slack_nodes)
        is_curable = any(found.limit != "islanded_mw" for found in trial.broken)
        if is_curable and can_search and not trial.searched:
            trial.searched = True
            found = _cheapest(case, costs) if redispatch == "cheapest" else None
            tariff = None if trial.worth is None else tariff_of(case, costs, trial.worth)
            aimed = case.with_units(vm_pu=trial.given.units.vm_pu)
            remedy = found or nearest_setpoints(aimed, explain, tariff)
            if isinstance(remedy, Case):
                proposed.append((trial, remedy))
            else:
                trial.shortfall = remedy
    for (trial, case), flow in zip(proposed, judge(net, [case for _, case in proposed]), strict=True):
        trial.repaired, trial.repaired_flow, trial.unresolved = case, flow, violations(case, flow)
    # Cheap set-points lie at the limits, where pandapower may find another flow. That must not fail a state.
    if refused := [trial for trial, _ in proposed if trial.unresolved and trial.worth is not None]:
        for trial in refused:
            trial.worth, trial.searched, trial.repaired, trial.unresolved = None, False, None, []
        _seek_setpoints(net, refused, costs, "nearest", explain)


def _cheapest(case: Case, costs: Costs) -> Case | None:
    if not costs.are_given:
        raise InputError(
            'redispatch = "cheapest" needs costs in poly_cost or pwl_cost', remedy='Use "nearest".'
        )
    return cheapest_setpoints(case, costs)


def outcome_of(
    net: pandapowerNet, trial: Trial, costs: Costs, before_outage: Collection[str] = ()
) -> Outcome:
    """`before_outage` names the set-points that the intact grid changed, which an outage may change back."""
    case, flow = trial.final
    figures: dict[str, Any] = {}
    if flow is not None and not np.isnan(flow.vm_pu).all():
        figures = {
            "losses_mw": flow.losses_mw,
            "max_loading_percent": float(flow.loading_percent(case).max(initial=0)),
            "min_vm_pu": float(np.nanmin(flow.vm_pu)),
            "max_vm_pu": float(np.nanmax(flow.vm_pu)),
            "dead_buses": case.circuit.buses[case.circuit.bus_on & np.isnan(flow.vm_pu)].tolist(),
        }
    if trial.verdict != "fail":
        figures["loss_cost_per_h"] = costs(trial.settled.units.p_mw) - costs(trial.given.units.p_mw)
    if trial.verdict == "redispatched":
        before, after = trial.settled.units.p_mw, case.units.p_mw
        figures["redispatch_mw"] = float(np.abs(after - before)[case.units.table != "dcline"].sum() / 2)
        figures["redispatch_cost_per_h"] = costs(after) - costs(before)
    return Outcome(
        trial.verdict,
        case.outage,
        trial.broken,
        setpoints={} if trial.verdict == "fail" else changed_setpoints(net, case, before_outage),
        shortfall=trial.shortfall if trial.verdict == "fail" else None,
        unresolved=trial.unresolved if trial.verdict == "fail" else [],
        reactive_needs=_past_reactive_limits(net, trial),
        **figures,
    )
