"""The `voltage_margin` check: how far the load can grow before the voltage collapses."""

from __future__ import annotations

from operator import methodcaller

import numpy as np
import pandas as pd
from pydantic import Field

from tepplat.plugin import Chart, CheckContext, Report
from tepplat_ac_checks.outcomes import number
from tepplat_ac_checks.states import StateCheck, StateOptions, coverage
from tepplat_ac_checks.wording import Wording, amount, unchecked


class MarginOptions(StateOptions):
    q_limits: bool = Field(True, description="Generators stop holding their voltage at a reactive limit.")
    min_loading_factor: float = Field(
        0, ge=0, description="The growth that every state must bear, as a share."
    )


class VoltageMarginCheck(StateCheck):
    """A continuation power flow to the nose of each state's PV curve."""

    name = "voltage_margin"
    Options = MarginOptions

    def run(self, context: CheckContext) -> Report:
        # A planned dispatch has no voltage schedule of its own. The user's is taken as it is.
        is_planned = context.solution is not None and not self.keeps_own_dispatch
        question = methodcaller("nose", q_limits=self.options.q_limits, repaired=is_planned)
        noses = self.ask(question, context, "Following PV curves")
        label, required = self.study.bus_label, self.options.min_loading_factor
        rows = [(state, nose.factor, *map(label, nose.weakest_buses[:1])) for state, nose in noses.items()]
        margins = pd.DataFrame(
            [(*row, None)[:3] for row in rows], columns=["state", "loading_factor", "weakest_bus"]
        )
        state = int(margins.state[margins.loading_factor.fillna(-np.inf).idxmin()])
        nose, in_state = noses[state], Wording(self.study, context.nets).in_state(state)
        weakest = [label(bus) for bus in nose.weakest_buses]
        if np.isnan(nose.factor):
            headline = f"no power flow serves the load{in_state}, so there is no margin"
        elif np.isinf(nose.factor):
            headline = "the voltage doesn't collapse at any load"
        else:
            needed = f" ({amount(100 * required)}% is required)" if required else ""
            headline = (
                f"the voltage collapses when the load grows by {amount(100 * nose.factor, 4)}%{in_state}"
                f"{needed}; bus {weakest[0]} is the weakest"
            )
        summary = {
            "min_loading_factor": number(nose.factor),
            "required_loading_factor": required,
            "worst_state": state,
            "weakest_buses": weakest,
            "q_limits": self.options.q_limits,
        }
        return Report(
            headline=headline + unchecked(context.nets, len(noses)),
            summary=summary | coverage(context, len(noses)),
            tables={"margins": margins, "pv_curve": nose.curve.assign(bus=nose.curve.bus.map(label))},
            charts=[Chart(f"PV curves{in_state}", "line", "pv_curve", "loading_factor", "vm_pu", "bus")],
            passed=bool(nose.factor >= required),
        )
