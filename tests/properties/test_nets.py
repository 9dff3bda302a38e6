"""Plans on random nets, held against pandapower."""

import numpy as np
import pandapower as pp
import pytest

import tepplat
from support.grid_checks import pandapower_flow_mw
from support.random_nets import IDLE, RandomNet, add_idle, add_idle_bus, renumber, split_bus
from support.replay import after_outage, breaches, dc_cost_per_h, dc_flow

EXACT = {"workers": 1, "gap": 1e-9}
ROUGH = {"workers": 1, "gap": 0.01}
NO_AC = {"ac": {"enabled": False}}


def seeds(quick, slow):
    return pytest.mark.parametrize(
        "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in quick)) for seed in range(slow)]
    )


def planned_flow_mw(net, name):
    """What a solved net has on a circuit, which for a new one is a row with its name."""
    if name.startswith("candidate:"):
        own = name.removeprefix("candidate:")
        table = next(table for table in ("line", "trafo", "dcline") if own in net[table].name.to_numpy())
        index = net[table].index[net[table].name == own][0]
        if table == "dcline":
            return net.res_dcline.p_from_mw[index]
        name = f"{table}:{index}"
    return pandapower_flow_mw(net, name)


@seeds(range(5), 100)
def test_planned_flows_are_those_of_rundcpp(seed):
    made = RandomNet(seed)
    result = tepplat.plan(made.net, **made.study_arguments(), solver=EXACT, checks=NO_AC)

    for state, flows in result.tables["flows"].groupby("state"):
        net = dc_flow(result.net(state))
        found = {name: planned_flow_mw(net, name) for name in flows.branch}
        assert found == pytest.approx(dict(zip(flows.branch, flows.p_mw, strict=True)), abs=1e-5)
        for unit in result.tables["dispatch"].query(f"state == {state}").itertuples():
            table, _, index = unit.unit.partition(":")
            if table in ("gen", "sgen"):
                assert net[f"res_{table}"].p_mw[int(index)] == pytest.approx(unit.p_mw, abs=1e-5), unit


@seeds([0], 40)
def test_planned_flows_with_losses_are_those_of_rundcpp_with_the_losses_drawn(seed):
    made = RandomNet(8000 + seed)
    sections = {"model": {"losses": True}, "checks": NO_AC, "analyses": {"benefits": {"enabled": False}}}
    result = tepplat.plan(made.net, **made.study_arguments(), **sections, solver=ROUGH)
    nets, losses = result.nets.for_dc_flow(), result.tables["dc_losses"]

    assert not any("loss curves" in warning for warning in result.warnings)
    for state, flows in result.tables["flows"].groupby("state"):
        net = dc_flow(nets.net(state))
        assert net.shunt.p_mw[net.shunt.name == "losses"].sum() == pytest.approx(losses.loss_mw[state])
        # A star point is no bus, so its share of a winding's loss is drawn at the other end.
        tolerance_mw = np.where(flows.branch.str.startswith("trafo3w"), losses.loss_mw[state] / 2, 1e-5)
        found_mw = [planned_flow_mw(net, name) for name in flows.branch]
        assert (abs(flows.p_mw - found_mw) <= tolerance_mw).all()


@seeds(range(3), 100)
def test_each_pass_replays_in_runpp(seed, tmp_path):
    made = RandomNet(1000 + seed)
    model = {"physics": "pwl-ac"} if seed % 5 == 4 else {}
    result = tepplat.plan(made.net, **made.study_arguments(), model=model, solver=ROUGH)
    loaded = tepplat.load_result(result.save(tmp_path / "saved"))

    assert len(set(result.warnings)) == len(result.warnings)
    for state in result.tables["ac_verdicts"].query("verdict != 'fail'").state:
        assert breaches(result.net(state)) == []
        assert breaches(loaded.net(state)) == []


@seeds([0, 53], 60)
def test_each_redispatched_outage_replays_in_runpp(seed):
    made = RandomNet(2000 + seed)
    result = tepplat.plan(made.net, checks={"contingency": {}}, solver=EXACT)

    cases = result.tables["contingency_verdicts"].query("verdict == 'redispatched' and outage != 'none'")
    for case in cases.itertuples():
        assert breaches(after_outage(result, case.state, case.outage), after_outage=True) == [], case.outage


@seeds(range(4), 100)
def test_cost_is_that_of_rundcopp(seed):
    net = RandomNet(3000 + seed, like_opf=True).net
    result = tepplat.plan(net, solver=EXACT, checks=NO_AC)

    if result.tables["shedding"].empty:
        assert result.objective / 8760 == pytest.approx(dc_cost_per_h(net), rel=1e-5)
    else:
        with pytest.raises(pp.OPFNotConverged):
            dc_cost_per_h(net)


def answers(net, arguments, is_secure):
    security = {
        "mode": "probabilistic",
        "failure_rates": {"branch": {"failure_rate_per_year": 1, "repair_hours": 9}},
    }
    result = tepplat.plan(
        net, **arguments, solver=EXACT, formulations={"security": security} if is_secure else {}
    )
    holds = (result.tables["ac_verdicts"].verdict != "fail").tolist()
    return pytest.approx(result.objective, rel=1e-6), holds


@seeds([0], 40)
def test_changes_that_mean_nothing_change_nothing(seed):
    made = RandomNet(4000 + seed)
    net, arguments, is_secure = made.net, made.study_arguments(), seed % 3 == 1
    objective, holds = answers(net, arguments, is_secure)

    def assert_unchanged():
        again = answers(net, arguments, is_secure)
        assert (again[0].expected, again[1]) == (objective, holds)

    renumber(net, arguments)
    assert_unchanged()
    core = (500 - np.array(made.core)).tolist()
    for table in IDLE:
        add_idle(net, table, *core[:2])
    add_idle_bus(net, core[1])
    assert_unchanged()
    for bus in core[:3]:
        split_bus(net, bus)
    assert_unchanged()


@seeds([0], 40)
def test_a_secure_plan_passes_the_dc_contingency_check(seed):
    made = RandomNet(7000 + seed)
    arguments = made.study_arguments()
    made.net.load["p_mw"] *= 0.8
    security = {"mode": ["preventive", "corrective"][seed % 2], "exclude": ["trafo3w"]}
    checks = NO_AC | {"contingency": {"physics": "dc"}}
    result = tepplat.plan(
        made.net, **arguments, formulations={"security": security}, checks=checks, solver=ROUGH
    )

    if result.has_plan:
        cases = result.tables["contingency_verdicts"].merge(result.tables["security_outages"], on="outage")
        assert len(cases) and (cases.verdict != "fail").all()
        assert (cases.verdict[~cases.allows_redispatch] == "pass").all()
