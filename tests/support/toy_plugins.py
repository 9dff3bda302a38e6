"""Small formulations that exercise the solver without any of the built-in plugins."""

import pyomo.environ as pyo

from tepplat.plugin import Formulation, Options, Outage, Stage, hookimpl


class Levy(Formulation):
    """The planner pays for the first unit's output, or caps it; the operator knows of neither."""

    name = "levy"

    class Options(Options):
        price: float = 0
        most_mw: float | None = None

    def build_state(self, state):
        state.add_planner_cost("levy", self.options.price * state.unit_mw[0])
        if self.options.most_mw is not None:
            state.planner.cap = pyo.Constraint(expr=state.unit_mw[0] <= self.options.most_mw)


class Worst(Formulation):
    """Adds the cost of the dearest scenario."""

    name = "worst"

    def build_risk(self, investment):
        block = investment.block
        block.worst = pyo.Var()
        block.above = pyo.ConstraintList()
        for cost in investment.scenario_cost.values():
            block.above.add(block.worst >= cost)
        investment.add_cost("risk", block.worst)


class Losses(Formulation):
    """Each branch may be lost."""

    name = "losses"

    class Options(Options):
        probability: float | None = None

    def outages(self, grid):
        return [Outage((branch.asset,), self.options.probability) for branch in grid.branches]


class Growth(Formulation):
    name = "growth"

    def stages(self):
        return [Stage(2030, 2.0, 0.7), Stage(2035, 1.0, 1.2)]


class Surcharge(Formulation):
    """The first unit's price follows the wind, so cost is concave in the data and can't be averaged."""

    name = "surcharge"

    def build_state(self, state):
        state.add_operator_cost(
            "surcharge", 90 * state.data(state.problem.profile("wind")) * state.unit_mw[0]
        )


class Commitment(Formulation):
    """The second unit is off, or gives at least 100 MW."""

    name = "commitment"

    def build_state(self, state):
        block = state.operator
        block.on = pyo.Var(domain=pyo.Binary)
        block.least = pyo.Constraint(expr=state.unit_mw[1] >= 100 * block.on)
        block.most = pyo.Constraint(expr=state.unit_mw[1] <= 120 * block.on)


@hookimpl
def tepplat_formulations():
    return [Levy, Worst, Losses, Growth, Surcharge, Commitment]
