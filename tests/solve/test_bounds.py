"""A bound is given only for the problem that it was proven on."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest

import tepplat
from support.grid_checks import add_line
from support.random_studies import random_toy
from tepplat.plugin import Formulation

TOY = random_toy(0, states=4)
BEST = min(map(TOY.cost, TOY.plans()))


class Nothing(Formulation):
    name = "nothing"

    def build_investment(self, investment):
        investment.block.none = pyo.Constraint(expr=investment.annual_cost() <= 0)


def restricted(problem):
    return problem.with_formulation(Nothing(None, problem.study))


def planned(**methods):
    wrapper = type("Wrapper", (Formulation,), {"name": "wrapper", **methods})
    return tepplat.plan(TOY.study(plugins=[wrapper], formulations={"wrapper": {}}))


@pytest.mark.parametrize(
    "changed",
    [
        restricted,
        lambda problem: replace(problem, scenarios=problem.scenarios.assign(load=2 * problem.scenarios.load)),
        lambda problem: replace(problem, scenarios=problem.scenarios[:1]),
    ],
    ids=["fewer plans", "more load", "one state"],
)
def test_a_wrapper_that_solves_another_problem_has_the_studys_cost_and_no_bound(changed):
    result = planned(wrap_solve=lambda _, problem, planner: planner.solve(changed(problem)))
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(TOY.cost(TOY.counts_of(result)))
    assert any("'wrapper' gave was proven for another problem" in warning for warning in result.warnings)


def test_a_wrapper_keeps_the_bound_that_it_proved_of_the_study():
    def wrap_solve(_, problem, planner):
        planner.solve(problem)
        return planner.solve(restricted(problem))

    result = planned(wrap_solve=wrap_solve)
    assert (result.status, result.bound) == ("feasible", pytest.approx(BEST))


def test_a_wrapper_that_also_evaluates_defines_the_problem():
    result = planned(
        wrap_solve=lambda _, problem, planner: planner.solve(restricted(problem)),
        wrap_evaluate=lambda _, problem, plan, planner: planner.evaluate(restricted(problem), plan),
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(TOY.cost((0, 0, 0, 0))))


def trading(rating_ka, link=False):
    """Two unlimited grids at 10 and 50 a MWh, beyond an unrated line and then a line or a link."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    for bus, price in ((0, 10), (2, 50)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", price)
    pp.create_load(net, 1, 5)
    add_line(net, 0, 1, max_i_ka=0)
    if link:
        pp.create_dcline(net, 1, 2, 1, 0, 0, 1, 1, max_p_mw=np.inf)
    else:
        add_line(net, 1, 2, max_i_ka=rating_ka)
    row = {"name": "new", "from_bus": 0, "to_bus": 1, "x_pu": 0.1, "rating_mva": 1, "annual_cost": 1}
    return tepplat.Study(net, candidates=pd.DataFrame([row]), checks={"ac": {"enabled": False}})


@pytest.mark.parametrize("link", [False, True])
@pytest.mark.parametrize("formulations", [{}, {"security": {"elements": ["generator"]}}])
def test_endless_trade_is_refused(link, formulations):
    with pytest.raises(tepplat.InputError, match=r"no lower limit: ext_grid:0 can sell.*ext_grid:1"):
        tepplat.plan(trading(0, link), formulations=formulations)


def test_trade_that_a_rating_limits_is_planned_in_full():
    traded_mw = 3**0.5 * 110 * 10
    result = tepplat.plan(trading(10))
    assert result.objective == pytest.approx(8760 * (5 * 10 - 40 * traded_mw))
