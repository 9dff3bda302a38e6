"""`check_plugin` catches each kind of fault that it promises to."""

from dataclasses import replace

import pytest
from pydantic import ConfigDict

from tepplat import plugin
from tepplat.testing import check_plugin


class Offering:
    def __init__(self, formulation):
        self.formulation = formulation

    @plugin.hookimpl
    def tepplat_formulations(self):
        return [self.formulation]


class Faulty(plugin.Formulation):
    name = "faulty"


class Undescribed(Faulty):
    """An option without a description."""

    class Options(plugin.Options):
        weight: float = 1


class Lax(Faulty):
    """Ignores misspelt options."""

    class Options(plugin.Options):
        model_config = ConfigDict(extra="ignore")


class MethodBound(Faulty):
    """Costs more under one method."""

    def build_investment(self, investment):
        investment.add_cost("odd", 1e5 * (self.study.options.solver.method == "decomposition"))


class Unpowered(Faulty):
    """Moves a line's phase in the plan alone."""

    def shape_grid(self, grid):
        return replace(grid, branches=(replace(grid.branches[0], shift_rad=0.01), *grid.branches[1:]))


class OneStage(Faulty):
    """Takes the scenarios for the states."""

    def build_state(self, state):
        state.data(self.study.scenarios["load"])


@pytest.mark.parametrize(
    ("cls", "fault"), [(Unpowered, "line:0 is planned at"), (OneStage, "beside two stages")]
)
def test_it_compares_flows_and_tries_company(cls, fault):
    with pytest.raises(AssertionError, match=fault):
        check_plugin(cls, formulations={"faulty": {}})


class Positional(Faulty):
    """Takes the first state for the peak."""

    def build_state(self, state):
        state.add_operator_cost("odd", state.data([10, 0, 0, 0]) * state.unit_mw[0])


class Jealous(Faulty):
    """Costs more unless it is called first."""

    def build_investment(self, investment):
        investment.add_cost("odd", 1e5 * (investment.problem.formulations[0] is not self))


class BadChart(Faulty):
    """Draws a table that it doesn't have."""

    def report(self, solution):
        return plugin.Report(charts=[plugin.Chart("Nothing", "bar", "missing", "x", "y")])


@pytest.mark.parametrize(
    ("formulation", "fault"),
    [
        (Undescribed, "'weight' of 'faulty' needs a description"),
        (Lax, "accept an unknown key"),
        (BadChart, "'Nothing' can't be drawn"),
        (MethodBound, "'decomposition' changes the cost"),
        pytest.param(Positional, "reversing the rows", marks=pytest.mark.slow),
        pytest.param(Jealous, "another formulation", marks=pytest.mark.slow),
    ],
)
def test_a_fault_is_caught(formulation, fault):
    with pytest.raises(AssertionError, match=fault):
        check_plugin(Offering(formulation), formulations={"faulty": {}})


def test_a_plugin_that_is_not_switched_on_is_not_passed():
    with pytest.raises(AssertionError, match="nothing is switched on"):
        check_plugin(Offering(MethodBound))
