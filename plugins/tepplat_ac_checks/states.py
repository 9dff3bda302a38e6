"""What the checks share: which states they look at, and how they ask about them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from tepplat import plugin
from tepplat.plugin import Check, CheckContext, Options, StateNets

if TYPE_CHECKING:
    from tepplat.plugin import ac

Answer = TypeVar("Answer")


class StateOptions(Options):
    limit: Literal["current", "mva"] | None = Field(
        None, description="What a rating limits. By default as in `[checks.ac]`, and there `current`."
    )
    max_states: int | None = Field(None, ge=1, description="Check only so many states, the extremes first.")


class StateCheck(Check):
    """A check that asks the same of each state."""

    @property
    def limit(self) -> str:
        return self.options.limit or self.study.options.checks.get("ac", {}).get("limit") or "current"

    @property
    def keeps_own_dispatch(self) -> bool:
        return self.study.options.model.dispatch == "given"

    def chosen_states(self, nets: StateNets) -> list[int]:
        return sorted(extremes_first(nets, self.options.max_states or len(nets)))

    def ask(
        self,
        question: Callable[[ac.AcState], Answer],
        context: CheckContext,
        label: str,
        states: Sequence[int] | None = None,
        **settings: Any,
    ) -> dict[int, Answer]:
        states = self.chosen_states(context.nets) if states is None else states
        settings = {
            "limit": self.limit,
            "share_losses": False if self.keeps_own_dispatch else None,
        } | settings
        nets, workers, progress = context.nets, context.workers, context.progress
        return plugin.ac.map_states(question, nets, workers, progress, label, states, **settings)


def extremes_first(nets: StateNets, count: int) -> list[int]:
    """Each stage's highest load, then its lowest, then always the state least like those chosen."""
    if count >= len(nets):
        return list(range(len(nets)))
    powers = nets.setpoints.filter(regex=r"_mw$").fillna(0)
    load_mw = pd.Series(powers.filter(regex=r"^load:").sum(axis=1).to_numpy())
    by_stage = load_mw.groupby(nets.states["stage"].to_numpy())
    chosen = list(dict.fromkeys([*by_stage.idxmax()[::-1], *by_stage.idxmin()]))[:count]
    points, distance = powers.to_numpy(dtype=float), np.full(len(nets), np.inf)
    for position in range(count):
        if position == len(chosen):
            chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(points - points[chosen[position]]).sum(axis=1))
        distance[chosen] = -1
    return [int(state) for state in chosen]


def coverage(context: CheckContext, checked: int) -> dict[str, int]:
    return {"states": len(context.nets), "states_checked": checked}
