"""What a plugin writes is checked before it can give a wrong number."""

import pyomo.environ as pyo
import pytest

import tepplat
from support.random_studies import random_toy
from tepplat.plugin import Decision, Formulation, hookimpl


def plan_with(**methods):
    class Plugin:
        @hookimpl
        def tepplat_formulations(self):
            return [type("Trial", (Formulation,), {"name": "trial", **methods})]

    return tepplat.plan(random_toy(0, states=2).study(plugins=[Plugin()], formulations={"trial": {}}))


@pytest.mark.parametrize("factor", [1e15, float("nan")])
def test_a_number_that_highs_would_swallow_is_refused(factor):
    with pytest.raises(tepplat.InputError, match="cost 'odd' has a number that is NaN"):
        plan_with(build_state=lambda _, state: state.add_operator_cost("odd", factor * state.unit_mw[0]))


def test_a_product_of_variables_is_refused_by_name():
    def build_state(_, state):
        state.operator.odd = pyo.Constraint(expr=state.unit_mw[0] * state.unit_mw[1] <= 1)

    with pytest.raises(tepplat.PluginError, match=r"trial.*odd is not linear"):
        plan_with(build_state=build_state)


def test_the_operator_cannot_see_the_planner():
    def build_state(_, state):
        state.planner.wish = pyo.Var(bounds=(0, 1))
        state.operator.odd = pyo.Constraint(expr=state.unit_mw[0] <= state.planner.wish)

    with pytest.raises(tepplat.PluginError, match="variable of the planner"):
        plan_with(build_state=build_state)


def test_a_fault_names_the_plugin_and_the_hook():
    with pytest.raises(tepplat.PluginError, match="'trial' failed in build_dispatch: ZeroDivisionError"):
        plan_with(build_dispatch=lambda *_: 1 / 0)


def test_a_plugins_own_decision_is_planned_and_listed():
    def build_dispatch(_, state):
        state.add_injection(0, state.amount("panel:roof"), max_mw=10)

    result = plan_with(
        build_investment=lambda _, investment: investment.add_decision(
            Decision("panel:roof", "roof", "panel", 10, 1)
        ),
        build_dispatch=build_dispatch,
    )
    assert result.plan.set_index("name").capacity_mw["roof"] == pytest.approx(10)
