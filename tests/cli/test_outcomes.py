"""What the program shows, writes and exits with, for each outcome that a solve can have."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import plotly.graph_objects as go
import pytest

import tepplat
from support.browser import figures_in
from support.results import appraised_result, awkward_result, two_stage_result
from tepplat.cli import live
from tepplat.files.csv_text import read_written_csv
from tepplat.study.options import StudyOptions

PASSED = {"ac": {"passed": True, "headline": "all 4 states hold"}}


def result(**changes):
    return two_stage_result(**({"nets": None} | changes))


def without_plan(status, **changes):
    nothing = {"objective": None, "bound": None, "gap": None, "costs": {}, "checks": {}}
    return result(status=status, plan=two_stage_result().plan[:0], **(nothing | changes))


@pytest.fixture
def solve(monkeypatch):
    """Sets what stands in for the solve: its return value, or a function."""
    monkeypatch.setitem(
        vars(tepplat), "Study", lambda name, **kwargs: SimpleNamespace(name=name, options=StudyOptions())
    )

    def set_outcome(outcome):
        for name in ("plan", "validate", "sweep"):
            function = outcome if callable(outcome) else lambda *args, **kwargs: outcome
            monkeypatch.setitem(vars(tepplat), name, function)

    return set_outcome


@pytest.mark.parametrize(
    ("command", "outcome", "status"),
    [
        ("run", result(), 0),
        ("run --strict", result(), 4),
        ("run --strict", result(checks=PASSED), 0),
        ("run --strict", result(checks={"ac": {"passed": None}}), 4),
        ("run --strict", without_plan("no_plan"), 3),
        ("run --strict", result(interrupted=True), 130),
        ("validate", result(), 4),
        ("validate", result(checks=PASSED), 0),
        ("validate", without_plan("infeasible"), 3),
        ("validate", without_plan("infeasible", checks={"ac": {"passed": False}}), 4),
    ],
)
def test_exit_status_with_the_result_saved(cli, solve, command, outcome, status):
    solve(outcome)

    done = cli(*command.split(), "garver6", "-o", "out", "--quiet")

    assert (done.exit_code, done.output) == (status, "")
    assert Path("out/result.json").exists()


def test_the_summary(cli, solve):
    solve(result())

    shown = " ".join(cli("run", "garver6").stdout.split())

    for fact in [
        "Build 2 line circuits and 12.5 MW of plants",
        "2035 north-east line 2 - 9 1 150,000",
        "Cost 5.00 M EUR present value (investment 1.50 M, operation 3.50 M)",
        "Gap 0.04% (optimal within the gap; no plan is cheaper by more than 2,000 EUR present value)",
        "AC check failed (2 of 4 states fail)",
        "line:0 loading, % 112 100",
        "margin keeps 12 MW spare",
        "The costs are synthetic.",
        "add --repair",
        "Results are in garver6-results",
    ]:
        assert fact in shown


def test_the_summary_leads_with_the_case_for_the_plan(cli, solve):
    warnings = ["The chart of 'x' can't be drawn.", "No cost is given, so the power is free: gen:0."]
    solve(replace(appraised_result(), nets=None, warnings=warnings))

    shown = " ".join(cli("run", "garver6").stdout.split())

    order = ["Build 2 line", "Saves 72.7 M EUR", "Gap 0.04%", "AC check failed", "south-east 400,000 needed"]
    order += ["north-east 300,000 7,500,000 25.0 8,000,000", "Without south-east: 70 MW", *warnings[::-1]]
    assert sorted(order, key=shown.index) == order


@pytest.mark.parametrize(
    ("outcome", "advice"),
    [
        (without_plan("no_plan"), "Raise solver.time_limit_s"),
        (result(status="feasible", timings={"total": 601}), "add --start"),
    ],
)
def test_a_run_that_ran_out_of_time_says_how_to_go_on(cli, solve, outcome, advice):
    solve(outcome)

    assert advice in cli("run", "garver6").stdout


def test_names_stay_text(cli, solve):
    solve(replace(awkward_result(), nets=None))

    shown = cli("run", "garver6", "-o", "out").output + cli("compare", "out", "out").output

    assert "\x1b" not in shown
    assert shown.count("[bold red]x[/] :smile:") > 1
    assert shown.count(r"clear\x1b[2J") > 1


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (tepplat.InputError("bad \x1b[2J bus"), 2, r"Error: bad \x1b[2J bus"),
        (tepplat.PluginError("plugin 'x' failed"), 1, "Error: plugin 'x' failed"),
        (ZeroDivisionError("oops"), 1, "fault in tepplat: ZeroDivisionError: oops"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_an_error_has_no_traceback_unless_asked(cli, solve, error, status, message):
    def fail(*args, **kwargs):
        raise error

    solve(fail)
    plain, debugged = cli("run", "garver6"), cli("run", "garver6", "--debug")

    assert plain.exit_code == debugged.exit_code == status
    assert message in plain.stderr
    assert ("Traceback" in plain.output, "Traceback" in debugged.output) == (False, True)


def test_a_folder_with_a_users_file_is_refused_before_the_solve(cli, solve):
    solve(lambda *args, **kwargs: pytest.fail("the solve began"))
    Path("plan.csv").write_text("mine")

    done = cli("run", "garver6", "-o", ".")

    assert (done.exit_code, Path("plan.csv").read_text()) == (2, "mine")


def test_a_result_is_not_lost_to_a_file_that_appears_during_the_solve(cli, solve):
    def meddle(*args, **kwargs):
        Path("plan.csv").write_text("mine")
        return result()

    solve(meddle)
    done = cli("run", "garver6", "-o", ".")

    assert Path("plan.csv").read_text() == "mine"
    assert tepplat.load_result(re.search(r"Results are in (\S+):", done.stdout)[1]).objective == 5e6


def test_a_run_that_dies_leaves_its_best_plan_and_a_plain_log(cli, solve, monkeypatch):
    def die(study, progress, **kwargs):
        progress.step("searching")
        progress.search(None, float("-inf"), None)
        progress.search(120.0, 90.0, 0.25)
        progress.best_plan(two_stage_result().plan)
        raise MemoryError

    monkeypatch.setattr(live, "_LOG_EVERY_S", 0)
    solve(die)
    done = cli("run", "garver6", "-q", "-o", "quiet"), cli("run", "garver6")

    assert len(read_written_csv("quiet/best-plan.csv")) == 3
    assert "Searching  no plan yet\n" in done[1].stderr
    assert "Searching  best plan 120, bound 90, gap 25%\n" in done[1].stderr
    assert "\x1b" not in done[1].stderr


def test_a_terminal_gets_one_live_line(cli, solve, monkeypatch):
    def search(study, progress, **kwargs):
        progress.search(120.0, 90.0, 0.25)
        raise KeyboardInterrupt

    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    solve(search)

    assert re.search(r"gap 25%\s*\x1b\[", cli("run", "garver6").stderr)


def test_a_sweep_writes_a_table_a_plot_and_its_points(cli, solve):
    points = [
        result(formulations={"margin": {"spare_mw": mw, "where": "x"}}, objective=mw * 1e5) for mw in (1, 2)
    ]
    solve([*points, without_plan("infeasible", formulations={})])

    done = cli("sweep", "garver6", "solver.gap=0,0.1,0.2", "-o", "out")

    table = read_written_csv("out/sweep.csv")
    assert done.exit_code == 0
    assert table["solver.gap"].tolist() == [0, 0.1, 0.2]
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert table["formulations.margin.spare_mw"].tolist()[:2] == [1, 2]
    assert re.search(r"formulations.margin.spare_mw +1 +2", done.stdout)
    page = Path("out/sweep.html").read_text(encoding="utf-8")
    trade_off = go.Figure(figures_in(page)[0]).data[0]
    assert (trade_off.x, trade_off.y, trade_off.text) == ((1e5, 2e5), (1, 2), ("0", "0.1"))
    assert "No plan is proven optimal at 0.2." in page

    solve(points[:1])
    assert cli("sweep", "garver6", "solver.method=auto,duality", "-o", "out").exit_code == 130
    assert [path.name for path in Path("out").glob("point-*")] == ["point-1"]


def test_compare_sets_plans_side_by_side(cli):
    result().save("first")
    result(plan=two_stage_result().plan[:1], objective=6e6, currency="USD").save("second")

    shown = " ".join(cli("compare", "first", "second").stdout.split())

    assert "north-east (line) 1 in 2035 -" in shown
    assert "objective 5,000,000 6,000,000" in shown
    assert "count money differently" in shown
    assert cli("compare", "first", "missing").exit_code == 2
    assert "second costs" not in shown


def test_compare_says_why_plans_differ(cli):
    first = replace(appraised_result(), nets=None)
    first.save("first")
    missed = first.tables["benefits_unbuilt"].assign(name=["north-east", "solar"])
    costs = {"investment": 1.2e6, "operation": 6e6}
    changes = {"objective": 7.2e6, "bound": None, "gap": None, "status": "feasible", "costs": costs}
    replace(first, plan=first.plan.drop(index=1), tables={"benefits_unbuilt": missed}, **changes).save(
        "second"
    )

    shown = " ".join(cli("compare", "first", "second").stdout.split())

    assert (
        "second costs 2.20 M EUR present value more than first: operation +2.50 M, investment -300,000."
        in shown
    )
    assert "north-east first 1 in 2035 saves 7.50 M and costs 300,000" in shown
    assert "north-east second - adding 1 circuit would save 180,000 and cost 200,000" in shown
    assert "wind first" not in shown


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "second costs the same as first. The plans are the same."),
        ({"objective": 6e6, "costs": {"operation": 6e6}}, "so the difference comes from the studies"),
        ({"objective": 5.001e6, "plan": two_stage_result().plan[:1]}, "within the gap of second"),
    ],
)
def test_compare_doesnt_credit_the_plan_with_what_it_may_not_cause(cli, changes, said):
    result().save("first")
    result(**changes).save("second")

    assert said in " ".join(cli("compare", "first", "second").stdout.split())
