"""The solver engine against its baselines. The plain MILP is stopped once it has lost by the margin."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import tepplat
from benchmarks import opentepes_peer, studies
from support.timing import timed, timed_plan

MARGIN = 10


def run():
    for benchmark in (
        extensive,
        opentepes,
        full_year,
        losses,
        rts_gmlc,
        grid_118,
        grid_118_stressed,
        grid_1354,
        classics,
    ):
        yield from benchmark()


def extensive():
    with TemporaryDirectory() as folder:
        study = studies.ieee24_study(folder, 100)
        ours = timed_plan(study, {"solver.gap": 0.001})
        plain = timed("benchmarks.plain_milp:solve", str(study), 0.001, MARGIN * ours["seconds"])
    assert plain["bound"] <= ours["objective"] * (1 + 1e-6) and ours["bound"] <= plain["objective"] * (
        1 + 1e-6
    )
    ending = "" if plain["finished"] else f", stopped with {plain['gap']:.1%} left"
    yield _race("IEEE 24, 100 states, 0.1%", "a plain MILP", ours, plain, ending)


def opentepes():
    name, python = "IEEE 24, 100 states, 1%", os.environ.get("TEPPLAT_OPENTEPES_PYTHON")
    if not python:
        yield _row(name, "10 times faster than openTEPES", "TEPPLAT_OPENTEPES_PYTHON is not set", None)
        return
    with TemporaryDirectory() as folder:
        study = studies.ieee24_study(folder, 100)
        ours = timed_plan(study, {"solver.gap": 0.01})
        opentepes_peer.write_case(tepplat.Study(study), Path(folder) / "peer")
        peer = opentepes_peer.solve(Path(folder) / "peer", python, time_limit_s=900)
    yield _race(name, "openTEPES", ours, peer, "" if peer["finished"] else ", stopped unfinished")
    if not peer["finished"]:
        yield _row(name, "objectives agree", "openTEPES did not finish", None)
        return
    difference = peer["objective"] / ours["objective"] - 1
    agree = abs(difference) <= 0.01 and ours["bound"] <= peer["objective"] * (1 + 1e-6)
    yield _row(name, "objectives agree", f"openTEPES differs by {difference:+.2%}", agree)


def full_year():
    with TemporaryDirectory() as folder:
        tenth, year = (
            timed_plan(studies.ieee24_study(folder, states), {"solver.gap": 0.005}) for states in (876, 8760)
        )
    yield _within("IEEE 24, 8,760 states", year, 0.005, 180, 2048)
    slower, memory = (year[figure] / tenth[figure] for figure in ("seconds", "peak_mb"))
    measured = f"{slower:.1f} times the time, {memory:.1f} times the memory"
    yield _row("IEEE 24, 876 to 8,760 states", "at most 10 times either", measured, max(slower, memory) <= 10)


def losses():
    with TemporaryDirectory() as folder:
        study = str(studies.ieee24_study(folder, 8760))
        without, lossy = (timed("benchmarks.bench_solver:cpu_time", study, on) for on in (False, True))
    ratio = lossy["cpu_s"] / without["cpu_s"]
    measured = f"{ratio:.1f} times: {lossy['cpu_s']:.0f} s of CPU against {without['cpu_s']:.0f} s"
    met = ratio <= 3 and lossy["status"] == "optimal"
    yield _row("IEEE 24, 8,760 states, with losses", "at most 3 times the time without", measured, met)


def cpu_time(source, has_losses):
    """Of the search and the final dispatch on one worker, without imports, checks or analyses."""
    overrides = {"solver.gap": 0.005, "solver.workers": 1, "model.losses": has_losses}
    overrides |= {"checks.ac.enabled": False, "analyses.benefits.enabled": False}
    study, started = tepplat.Study(source, overrides=overrides), time.process_time()
    return {"status": tepplat.plan(study).status, "cpu_s": time.process_time() - started}


def rts_gmlc():
    name, reference_data = "RTS-24, 8,784 hours of RTS-GMLC", os.environ.get("TEPPLAT_REFERENCE_DATA")
    if not reference_data:
        yield _row(name, "0.5% in 300 s", "TEPPLAT_REFERENCE_DATA is not set", None)
        return
    with TemporaryDirectory() as folder:
        ours = timed_plan(studies.rts_gmlc_study(folder, reference_data), {"solver.gap": 0.005})
    yield _within(name, ours, 0.005, 300)


def grid_118(growth=1.0):
    with TemporaryDirectory() as folder:
        study = studies.pglib_study(folder, "case118_ieee", 100, 200, growth)
        ours = timed_plan(study, {"solver.gap": 0.01, "solver.time_limit_s": 585})
    yield _within(f"118 buses, 100 candidates, 200 states, load x {growth:g}", ours, 0.01, 600)


def grid_118_stressed():
    return grid_118(growth=1.5)


def grid_1354():
    with TemporaryDirectory() as folder:
        study = studies.pglib_study(folder, "case1354_pegase", 50, 20)
        ours = timed_plan(study, {"solver.gap": 0.005, "solver.time_limit_s": 540})
        nothing = timed_plan(study, {"candidates": ""})
    saving = 1 - ours["objective"] / nothing["objective"]
    met = saving > 0 and ours["gap"] is not None and ours["seconds"] <= 600 and ours["peak_mb"] <= 4096
    target = "beats building nothing, with a gap, in 600 s and 4,096 MB"
    yield _row(
        "1,354 buses, 50 candidates, 20 states", target, f"{saving:.1%} cheaper; {_figures(ours)}", met
    )


def classics():
    for case in ("garver6", "ieee24", "ieee24/g1"):
        auto, named = (timed_plan(case, {"solver.method": method}) for method in ("auto", "extensive"))
        ratio = auto["seconds"] / named["seconds"]
        times = f"{auto['seconds']:.1f} s against {named['seconds']:.1f} s"
        measured = f"`auto` picks `{auto['solver']['method']}`: {times}"
        # Two timings of the same search differ only by noise.
        yield _row(
            f"`{case}`",
            "`auto` no slower than `extensive`",
            measured,
            ratio <= 1 or auto["solver"] == named["solver"],
        )


def _race(study, rival, ours, theirs, ending):
    ratio = theirs["seconds"] / ours["seconds"]
    measured = f"{'' if theirs['finished'] else 'over '}{ratio:.1f} times: {_figures(ours)}"
    measured += f"; {rival} {theirs['seconds']:.0f} s{ending}"
    return _row(
        study,
        f"{MARGIN} times faster than {rival}",
        measured,
        ours["status"] == "optimal" and ratio >= MARGIN,
    )


def _within(study, ours, gap, seconds, peak_mb=None):
    met = ours["gap"] <= gap and ours["seconds"] <= seconds and ours["peak_mb"] <= (peak_mb or float("inf"))
    return _row(
        study, f"{gap:.1%} in {seconds} s" + (f" and {peak_mb:,} MB" if peak_mb else ""), _figures(ours), met
    )


def _figures(ours):
    return "{gap:.2%} in {seconds:.0f} s and {peak_mb:,.0f} MB, {circuits} circuits built".format(**ours)


def _row(study, target, measured, met):
    return {"study": study, "target": target, "measured": measured, "met": met}
