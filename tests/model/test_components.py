"""Each Pyomo component that a plugin writes is obeyed, or refused with its name and line."""

import copy
import inspect

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import tepplat
from tepplat import plugin
from tepplat.testing import tiny_study


def planned(formulations=None, **methods):
    trial = type("Trial", (plugin.Formulation,), {"name": "trial", **methods})
    formulations = {"trial": {}, **(formulations or {})}
    return tepplat.plan(tiny_study(trial, formulations=formulations, economics={"budget": 5e6}))


def by_binary(block, x):
    block.on = pyo.Var(domain=pyo.Binary)
    block.least = pyo.Constraint(expr=x >= 90 * block.on)
    block.most = pyo.Constraint(expr=x <= 200 * block.on)


def by_disjunction(block, x):
    block.either = Disjunction(expr=[[x <= 0], [x >= 90]])


def by_logic(block, x):
    block.off, block.on, block.unused = Disjunct(), Disjunct(), Disjunct()
    block.off.rule, block.on.rule = pyo.Constraint(expr=x <= 0), pyo.Constraint(expr=x >= 90)
    block.either = Disjunction(expr=[block.off, block.on, block.unused])
    block.never = pyo.LogicalConstraint(expr=~block.unused.indicator_var)


def by_sos(block, x):
    block.inner = pyo.Block()
    block.inner.part = part = pyo.Var([0, 1], bounds=(0, None))
    block.tie = pyo.Constraint(expr=part[0] == x)
    block.short = pyo.Constraint(expr=(90, part[0] + part[1], 200))
    block.inner.one = pyo.SOSConstraint(var=part, sos=1)


def by_piecewise(block, x):
    block.x, block.gap = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(None, 0))
    block.tie = pyo.Constraint(expr=block.x == x)
    block.curve = pyo.Piecewise(
        block.gap, block.x, pw_pts=[0, 45, 90, 200], f_rule=[0, 1, 0, 0], pw_constr_type="EQ"
    )


def by_domain(block, x):
    block.floor = pyo.Var(domain=pyo.Set(initialize=[0, 90]))
    block.least = pyo.Constraint(expr=x >= block.floor)
    block.most = pyo.Constraint(expr=x <= 200 / 90 * block.floor)


PLACES = {
    "operator": lambda write: {"build_state": lambda _, s: write(s.operator, s.output("gen:0"))},
    "copies": lambda write: {"build_network": lambda _, s, block, __: write(block, s.output("gen:0"))},
    "planner": lambda write: {"build_state": lambda _, s: write(s.planner, 45 + s.amount("plant:wind"))},
    "investment": lambda write: {
        "build_investment": lambda _, i: write(i.block, 45 + i.amount("plant:wind"))
    },
}


@pytest.fixture(scope="module")
def by_place():
    costs = {name: planned(**place(by_binary)).objective for name, place in PLACES.items()}
    assert min(costs.values()) > 1.001 * planned().objective
    return costs


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("write", [by_disjunction, by_logic, by_sos, by_piecewise, by_domain])
def test_off_or_from_90_costs_the_same_however_it_is_written(by_place, place, write):
    assert planned(**PLACES[place](write)).objective == pytest.approx(by_place[place], rel=1e-6)


def objective(block, x):
    block.odd = pyo.Objective(expr=x)


def inequality(block, x):
    block.odd = x <= 10


def inequalities(block, x):
    block.odd = [x <= 10, x >= 1]


def bounds(block, x):
    block.odd = (0, 2 * x, 10)


def complementarity(block, x):
    block.odd = Complementarity(expr=complements(x >= 0, x <= 10))


def lone_disjunct(block, x):
    block.odd = Disjunct()


def product(block, x):
    block.odd = pyo.Constraint(expr=x * x <= 1)


def twice(block, x):
    block.odd, block.odd = pyo.Constraint(expr=x <= 10), pyo.Constraint(expr=x <= 20)


def unbounded_sos(block, x):
    block.free, block.odd = (free := pyo.Var([0, 1])), pyo.SOSConstraint(var=free, sos=1)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "write",
    [
        objective,
        inequality,
        inequalities,
        bounds,
        complementarity,
        lone_disjunct,
        product,
        twice,
        unbounded_sos,
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_line(place, write):
    with pytest.raises(tepplat.PluginError) as raised:
        planned(**PLACES[place](write))
    message, line = str(raised.value), inspect.getsourcelines(write)[1] + 1
    assert "'trial'" in message and "odd" in message and f"test_components.py, line {line}" in message


def replace_demand(_, state):
    state.demand_mw[0] = 0


def put_on_state(_, state):
    state.cap = pyo.Constraint(expr=state.output("gen:0") <= 10)


DECISION = plugin.Decision("a:b", "b", "a", 1, 1)


@pytest.mark.parametrize(
    ("hook", "method", "message"),
    [
        ("build_state", lambda _, s: s.add_injection(0, 1, max_mw=1), "belongs in build_dispatch"),
        ("build_state", replace_demand, "changes state.demand_mw"),
        ("build_state", put_on_state, "must go on a block"),
        ("build_state", lambda _, s: s.output("gen:0") <= 10, "returns a constraint"),
        ("build_state", lambda _, s: s.copy_network(pyo.Block(concrete=True)), "must first be put on"),
        ("build_state", lambda _, s: s.amount("plant:wnd"), "Did you mean 'plant:wind'"),
        ("build_dispatch", lambda _, s: sum(s.shed_mw), "shed_mw can't be used in build_dispatch"),
        ("build_dispatch", lambda _, s: s.network, "belongs in build_state"),
        ("build_dispatch", lambda _, s: s.report("flow_mw", 1), "a name that tepplat uses"),
        ("build_network", lambda _, s, block, __: s.copy_network(block), "belongs in build_state"),
        ("build_investment", lambda _, i: i.scenario_cost, "belongs in build_risk"),
        ("build_risk", lambda _, i: i.add_decision(DECISION), "belongs in build_investment"),
        ("build_risk", lambda _, i: i.add_asset_cost(0, 1e6), "belongs in build_investment"),
        (
            "build_state",
            lambda self, s: setattr(self, "c", pyo.Constraint(expr=s.unit_mw[0] <= 1)),
            "self.c would do",
        ),
        ("build_state", lambda _, s: s.outputs, "Did you mean 'output'"),
        ("build_state", lambda _: None, r"must take \(self, state\)"),
        ("shape_net", lambda _, net, values: copy.deepcopy(net), "returns another net"),
        ("report", lambda *_: "done", "must return a Report"),
        ("shape_grid", lambda *_: None, "must return the Grid"),
    ],
)
def test_a_slip_that_would_do_nothing_is_refused(hook, method, message):
    with pytest.raises(tepplat.PluginError, match=message):
        planned(**{hook: method})


def test_a_chart_that_cannot_be_drawn_is_warned_of():
    report = plugin.Report(
        tables={"t": pd.DataFrame({"a": [1]})}, charts=[plugin.Chart("C", "bar", "t", "a", "b")]
    )
    assert (
        "The chart 'C' of 'trial' can't be drawn: its table has no column b."
        in planned(report=lambda *_: report).warnings
    )


def test_a_call_after_the_model_is_built_is_refused():
    with pytest.raises(tepplat.PluginError, match="can't be used once the model is built"):
        planned(
            build_state=lambda self, state: setattr(self, "kept", state),
            report=lambda self, _: self.kept.add_operator_cost("late", 1),
        )


@pytest.mark.parametrize(
    ("look_up", "nearest"),
    [
        (lambda state: state.output("gen:O"), "gen:0"),
        (lambda state: state.served("laod:1"), "load:1"),
        (lambda state: state.network.flow("candidate:0_3"), "candidate:0-3"),
        (lambda state: state.grid.bus("3 "), "3"),
    ],
)
def test_an_unknown_name_gets_the_nearest(look_up, nearest):
    with pytest.raises(tepplat.InputError, match=f"Did you mean '{nearest}'"):
        planned(build_state=lambda _, state: look_up(state))
