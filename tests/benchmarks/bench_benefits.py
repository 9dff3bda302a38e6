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
    quiet = study.with_overrides({"checks.ac.enabled": False, "analyses.benefits.enabled": False})
    plan, projects, summary = result.plan, result.tables["benefits_projects"], result.analyses["benefits"]

    def rise_without(names):
        return tepplat.validate(quiet, plan[~plan.name.isin(names)]).objective - result.objective

    dearest = projects.dropna(subset="take_out_benefit").nlargest(3, "cost")
    errors = [
        own.take_out_benefit / (rise_without([own.name]) + own.cost) - 1 for own in dearest.itertuples()
    ]
    saving_error = summary["saving"] / rise_without(plan.name) - 1
    return {
        "study": name,
        "target": "benefits add at most 25%",
        "measured": f"{share:.0%} of {result.timings['total'] / (1 + share):.0f} s; "
        f"saving off by {saving_error:z.1%}; {projects.take_out_benefit.count()} of {len(projects)} "
        f"take-outs on {summary['states']:,} of {summary['state_count']:,} states, "
        f"the dearest off by {', '.join(f'{error:z.1%}' for error in errors)}; "
        f"{len(result.tables['benefits_unbuilt'])} near misses",
        "met": bool(share <= 0.25),
    }
