"""Times a whole fresh process, for the benchmarks."""

import json
import os
import resource
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path


def timed(function, *arguments):
    """Call `module:function` in a new process. Returns its dict, with `seconds` and `peak_mb` added."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "support.timing", function, json.dumps(arguments)],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1]) | {"seconds": time.perf_counter() - started}


def timed_plan(study, overrides=None):
    """Plan a bundled case or a study file with its checks and benefits off."""
    return timed("support.timing:plan", str(study), overrides or {})


def plan(source, overrides):
    import tepplat

    study = tepplat.Study(source, overrides={"analyses.benefits.enabled": False, **overrides})
    result = tepplat.plan(
        study.with_overrides({f"checks.{check.name}.enabled": False for check in study.checks()})
    )
    return {
        **{name: getattr(result, name) for name in ("status", "objective", "bound", "gap", "solver")},
        "circuits": int(result.plan["count"].sum()),
        "plan": json.loads(result.plan.to_json(orient="records")),
        "formulations": result.formulations,
    }


if __name__ == "__main__":
    module, name = sys.argv[1].split(":")
    answer = getattr(import_module(module), name)(*json.loads(sys.argv[2]))
    answer["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(answer, default=str))
