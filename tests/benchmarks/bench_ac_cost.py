"""What the `ac` check adds to a plan's cost by default, beside `redispatch = "cheapest"`."""

import os
import tempfile

import pandas as pd

import tepplat
from benchmarks import studies
from tepplat.plugin import money

_TOLERANCE = 0.35
_TARGET = f"within {_TOLERANCE:.0%} of `cheapest`"
_HOURS = 150
_QUICK = {"solver": {"gap": 0.02, "workers": 1}, "analyses": {"benefits": {"enabled": False}}}


def run():
    yield from rts_gmlc()
    yield from bundled()


def rts_gmlc():
    name, reference_data = f"RTS-24, {_HOURS} hours of RTS-GMLC", os.environ.get("TEPPLAT_REFERENCE_DATA")
    if not reference_data:
        yield {"study": name, "target": _TARGET, "measured": "TEPPLAT_REFERENCE_DATA is not set", "met": None}
        return
    with tempfile.TemporaryDirectory() as folder:
        study = studies.rts_gmlc_study(folder, reference_data)
        hours = pd.read_csv(study.with_name("scenarios.csv")).sample(_HOURS, random_state=1)
        hours.assign(hours=8760 / _HOURS).to_csv(study.with_name("scenarios.csv"), index=False)
        yield _row(name, study)


def bundled():
    for case in ("rts24-wind", "rts24-atc", "rts24-market", "garver6-market"):
        yield _row(case, case)


def _row(name, source):
    first = tepplat.plan(tepplat.Study(source, **_QUICK))
    second = tepplat.validate(
        tepplat.Study(source, checks={"ac": {"redispatch": "cheapest"}}, **_QUICK), first.plan
    )
    default, cheapest = _added(first), _added(second)
    holds = default.notna() & cheapest.notna()  # a state that fails has no cost
    ours, least = default[holds].sum(), cheapest[holds].sum()
    return {
        "study": f"{name}, {holds.sum()} of {len(holds)} states hold",
        "target": _TARGET,
        "measured": f"{money(ours)} a year against {money(least)}: {ours / least - 1:+.1%}",
        "met": bool(
            abs(ours - least) <= _TOLERANCE * abs(least) and (default.notna() == cheapest.notna()).all()
        ),
    }


def _added(result):
    verdicts = result.tables["ac_verdicts"].set_index("state")
    weight = result.tables["states"].set_index("state").weight
    return weight * (verdicts.loss_cost_per_h + verdicts.redispatch_cost_per_h)
