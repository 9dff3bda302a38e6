"""What the benefits add to a default run, and how near their estimates come."""

import tempfile
from pathlib import Path

import tepplat
from benchmarks.studies import ieee24_study


def run():
    with tempfile.TemporaryDirectory() as folder:
        year = tepplat.Study(ieee24_study(Path(folder), 8760), checks={"ac": {"enabled": False}})
        yield _row("IEEE 24, 8,760 states, checks off", year)
    for case in ("rts24-wind", "rts24-market"):
        yield _row(case, tepplat.Study(case))


def _row(name, study):
    result = tepplat.plan(study)
    share = result.timings["analyses"] / (result.timings["total"] - result.timings["analyses"])
    quiet = study.with_overrides({"checks.ac.enabled": False, "analyses.benefits.in_full": True})
    exact = tepplat.validate(quiet, result.plan)
    given, true = (own.tables["benefits_projects"] for own in (result, exact))
    error = (given.take_out_benefit - true.take_out_benefit).abs().sum() / true.take_out_benefit.abs().sum()
    summary = result.analyses["benefits"]
    saving_error = summary["saving"] / exact.analyses["benefits"]["saving"] - 1
    return {
        "study": name,
        "target": "benefits add at most 25%",
        "measured": f"{share:.0%}; saving off by {saving_error:z.1%}; "
        f"{given.take_out_benefit.count()} of {len(given)} take-outs, on {summary['states']:,} of "
        f"{summary['state_count']:,} states, off by {error:.1%}",
        "met": bool(share <= 0.25),
    }
