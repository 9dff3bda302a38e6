"""Verdicts after outages, against a plain loop over pandapower's power flows."""

import copy

import pandapower as pp
import pytest

from support.ac_reference import broken_after_each, broken_limits, with_setpoints
from tepplat.ac import AcState
from tepplat.ac.judge import judge
from tepplat.errors import InputError


def test_rts24_outages_break_what_a_plain_loop_finds(network):
    net = network("rts24")
    net.line["max_loading_percent"] = 80.0
    state = AcState(net, redispatch="none")
    outages = state.assets()
    assert len(outages) == 38
    chosen = outages[1::6] + outages[8:10]
    own = {outcome.outage: {found[:2] for found in outcome.violations} for outcome in state.after(outages)}
    assert {outage: own[outage] for outage in chosen} == broken_after_each(net, chosen)
    assert {("net", "diverged")} in own.values()
    assert any(("bus:6", "islanded_mw") in found for found in own.values())


@pytest.mark.parametrize("limit", ["current", "dc"])
def test_copies_side_by_side_solve_as_each_does_alone(network, limit):
    state = AcState(network("menagerie"), limit)
    names = state.assets(("branch", "unit"))
    first_of_each_table = {name.split(":")[0]: name for name in reversed(names)}
    cases = [state._case.without(name) for name in first_of_each_table.values()]
    for case, together in zip(cases, judge(state._net, cases), strict=True):
        alone = next(judge(state._net, [case]))
        for name in ("vm_pu", "p_mw", "s_mva"):
            assert getattr(together, name) == pytest.approx(getattr(alone, name), abs=1e-5, nan_ok=True)


def test_one_of_parallel_circuits_is_lost_and_emergency_ratings_apply(network):
    net = network("two_buses")
    net.line["parallel"], net.line["max_i_ka"] = 2, net.line.max_i_ka * 0.09
    state = AcState(net)
    (outcome,) = state.after(["line:5"])
    net.line["parallel"] = 1
    assert broken_limits(net) == {("line:5", "max_loading_percent")}
    assert (outcome.verdict, outcome.violations[0].value) == (
        "fail",
        pytest.approx(net.res_line.loading_percent[5]),
    )
    assert state.after(["line:5"], rating_factor=1.2)[0].verdict == "pass"


def test_a_gen_takes_over_from_a_slack_that_is_cut_off(network):
    state = AcState(network("case9"))
    for outcome in state.after(["line:0", "ext_grid:0"]):
        assert outcome.verdict != "fail"
        net = with_setpoints(network("case9"), outcome.setpoints)
        net.ext_grid["in_service"], net.gen["slack"] = False, [True, False]
        net.line.loc[0, "in_service"] = outcome.outage != "line:0"
        assert broken_limits(net) == set()


def test_dc_outages_follow_rundcpp_and_are_redispatched(network):
    net = network("case9")
    net.line["max_loading_percent"] = 70.0
    outcomes = AcState(net, "dc").after([f"line:{index}" for index in (1, 4, 7)])
    assert "redispatched" in [outcome.verdict for outcome in outcomes]
    for outcome in outcomes:
        before, after = copy.deepcopy(net), with_setpoints(net, outcome.setpoints)
        for each in (before, after):
            each.line.loc[int(outcome.outage[5:]), "in_service"] = False
            pp.rundcpp(each, numba=False)
        overloads = {f"line:{i}": value for i, value in before.res_line.loading_percent.items() if value > 70}
        assert {found.element: found.value for found in outcome.violations} == pytest.approx(overloads)
        assert after.res_line.loading_percent.max() <= 70


def test_losing_the_only_source_fails(network):
    state = AcState(network("two_buses"))
    assert [outcome.verdict for outcome in state.after(["ext_grid:0", "line:5"])] == ["fail", "fail"]
    assert state.after(["ext_grid:0"])[0].islanded_mw == 100
    with pytest.raises(InputError, match="Did you mean 'line:5'"):
        state.after(["line:6"])
