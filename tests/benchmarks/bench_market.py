"""The bundled markets, beside the paper's single MILP."""

from support.timing import timed_plan

_DUALITY_LIMIT_S = 150


def run():
    return [_row("garver6-market", 0.001, 20), _row("rts24-market", 0.005, 120)]


def _row(case, gap, seconds):
    own = timed_plan(case, {"solver.gap": gap, "solver.time_limit_s": 2 * seconds})
    milp = timed_plan(
        case, {"solver.gap": gap, "solver.time_limit_s": _DUALITY_LIMIT_S, "solver.method": "duality"}
    )
    # A MILP that runs out of time hands over to the decomposition, so its own time is only a lower limit.
    ratio = f"{milp['seconds'] / own['seconds']:.1f} times as long"
    baseline = f"takes {ratio}" if milp["solver"].get("mpec_finished") else f"is unfinished after {ratio}"
    found = own["status"] if own["gap"] is None else f"{own['gap']:.2%}"
    return {
        "study": f"{case}, 90 states, curtailment cost and CVaR",
        "target": f"{gap:.1%} in {seconds} s",
        "measured": f"{found} in {own['seconds']:.0f} s; `duality` {baseline}",
        "met": own["status"] == "optimal" and own["seconds"] <= seconds and _agree(own, milp),
    }


def _agree(*answers):
    """No method's bound may pass another's plan."""
    best = min(answer["objective"] for answer in answers if answer["objective"] is not None)
    return all(answer["bound"] is None or answer["bound"] <= best + 1e-6 * abs(best) for answer in answers)
