"""The planned losses, and where the model burns power beyond its curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tepplat.plugin import BASE_MVA, Report, Solution
from tepplat_dc.losses import LossCurve

_NOISE_MW = 1e-3
# The curves' error is worth a warning above both of these.
_SHARE_OF_LOSSES, _SHARE_OF_LOAD = 0.1, 5e-4


def loss_report(solution: Solution, curves: Sequence[LossCurve | None]) -> Report:
    problem, states = solution.problem, solution.problem.states
    branches = problem.grid.branches
    flow_mw, loss_mw = (solution.values[name].to_numpy() for name in ("flow_mw", "loss_mw"))
    # By corridor, since branches side by side share their loss.
    excess_mw, firsts = np.zeros_like(loss_mw), dict[frozenset[int], int]()
    for position, (branch, curve) in enumerate(zip(branches, curves, strict=True)):
        if curve is not None:
            first = firsts.setdefault(frozenset((branch.from_bus, branch.to_bus)), position)
            excess_mw[:, first] += loss_mw[:, position] - curve.loss_mw(flow_mw[:, position])
    excess_mw[excess_mw < _NOISE_MW] = 0.0
    totals = pd.DataFrame(
        {
            "loss_mw": loss_mw.sum(axis=1),
            "excess_mw": excess_mw.sum(axis=1),
            "quadratic_loss_mw": flow_mw**2 @ [max(branch.r_pu, 0.0) / BASE_MVA for branch in branches],
        },
        index=states.index,
    )
    weights = states["weight"] if states["weight"].any() else None
    mean_mw, mean_excess_mw, true_mw = np.average(totals, axis=0, weights=weights).tolist()
    off_count, most_mw = int((totals["excess_mw"] > 0).sum()), float(totals["excess_mw"].max())
    headline, warnings = f"mean losses {mean_mw:z,.1f} MW", []
    if off_count:
        state = int(totals["excess_mw"].argmax())
        worst = branches[excess_mw[state].argmax()]
        ends = " and ".join(problem.grid.buses[bus].name for bus in (worst.from_bus, worst.to_bus))
        headline += f"; power is burnt in {off_count:,} of {len(states):,} states"
        warnings.append(
            f"In {off_count:,} of {len(states):,} states a price at or below zero makes the model burn power "
            f"as losses that the flows don't cause: up to {most_mw:,.4g} MW, in "
            f"{problem.describe_state(state)}, most of all between buses {ends}. "
            "The cost may be too low, and the grid may not carry that dispatch. Rely on the AC check."
        )
    load_mw = np.average(solution.values["load_mw"].abs().sum(axis=1), weights=weights)
    notable_mw = max(_SHARE_OF_LOSSES * true_mw, _SHARE_OF_LOAD * load_mw, _NOISE_MW)
    if abs(mean_mw - mean_excess_mw - true_mw) > notable_mw:
        warnings.append(
            f"The loss curves give {mean_mw - mean_excess_mw:.3g} MW on average where these flows would lose "
            f"{true_mw:.3g} MW. Raise physics.dc.loss_steps."
        )
    if negative := [branch.name for branch in branches if branch.r_pu < 0]:
        warnings.append(
            f"Branches with negative resistance are planned without losses: {len(negative):,}, "
            f"such as {negative[0]}."
        )
    if not any(curves):
        warnings.append("model.losses is true, but no branch has a resistance, so nothing is lost.")
    summary = {
        "mean_loss_mw": mean_mw,
        "states_off_curves": off_count,
        "mean_excess_mw": mean_excess_mw,
        "max_excess_mw": most_mw,
    }
    return Report(headline, summary, {"losses": totals.reset_index()}, warnings=warnings)
