import pytest

from support.results import awkward_result, two_stage_result
from tepplat import InputError
from tepplat.report import wording


@pytest.mark.parametrize(
    ("where", "lines", "load_mw"),
    [({}, 3, 60), ({"stage": 0}, 2, 70), ({"state": 1}, 2, 20), ({"state": 2, "stage": 1}, 3, 40)],
)
def test_the_net_of_a_stage_or_a_state(where, lines, load_mw):
    net = two_stage_result().net(**where)

    assert (len(net.line), net.load["p_mw"].sum()) == (lines, load_mw)


@pytest.mark.parametrize(
    ("where", "message"),
    [({"state": 4}, "0 to 3"), ({"stage": 2035}, "0 to 1"), ({"state": 0, "stage": 1}, "is in stage 0")],
)
def test_an_unknown_state_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        two_stage_result().net(**where)


@pytest.mark.parametrize(
    ("verdicts", "passed"),
    [([], None), ([True, True], True), ([True, False], False), ([True, None], None), ([None, False], False)],
)
def test_passed_needs_every_check_to_have_passed(verdicts, passed):
    checks = {str(number): {"passed": verdict} for number, verdict in enumerate(verdicts)}

    assert two_stage_result(checks=checks).passed is passed


def test_repr_is_the_decision_on_one_line():
    assert repr(two_stage_result()) == (
        "<Result 'three buses': optimal; Build 2 line circuits and 12.5 MW of plants; "
        "cost 5,000,000 EUR present value; gap 0.04%; ac failed>"
    )


def test_a_notebook_shows_the_plan_with_names_as_text():
    html = awkward_result()._repr_html_()

    assert "&lt;/script&gt;" in html
    assert "<b id=" not in html
    assert "AC check passed" in html


def test_optimal_is_never_said_without_a_bound():
    assert "optimal" not in two_stage_result(bound=None, gap=None)._repr_html_()
    assert "not proven optimal" in two_stage_result(status="feasible")._repr_html_()


def test_violations_that_a_redispatch_cleared_are_not_listed():
    result = two_stage_result()
    result.tables["ac_violations"]["verdict"] = ["redispatched", "fail", "fail"]

    assert [row["Value"] for row in wording.worst_violations(result, "ac", 5)] == ["0.93", "101"]


def test_an_objective_with_a_reward_in_it_is_not_called_a_cost():
    assert "objective 5,000,000" in repr(two_stage_result(costs={"investment": 6e6, "atc": -1e6}))


def test_shed_load_is_called_out():
    result = two_stage_result()
    result.tables["states"]["shed_mw"] = [0, 3.5, 0, 1e-9]

    assert wording.alerts(result) == ["Load is shed in 1 of 4 states, up to 3.5 MW."]


@pytest.mark.parametrize(
    ("gap", "text"), [(0, "0%"), (1e-12, "0%"), (1e-6, "0.01%"), (0.01, "1%"), (0.01004, "1.01%")]
)
def test_a_gap_is_rounded_up(gap, text):
    assert wording.gap_percent(gap) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(110.0, "110"), (1234567.8, "1,234,568"), (0.012345, "0.01235"), (-1e-13, "0"), (1000, "1,000")],
)
def test_numbers(value, text):
    assert wording.number(value) == text
