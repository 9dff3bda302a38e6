"""The investment block: what is in service in each stage, and what it costs."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from math import floor, log2
from statistics import median
from typing import Any

import pyomo.environ as pyo

from tepplat.errors import blame
from tepplat.model.decisions import CONNECTION, PLANT, Decision, grid_decisions
from tepplat.model.problem import Problem

#: The reported value that holds what every scenario pays alike.
CERTAIN_COST = "certain_cost"


class Investment:
    """What `Formulation.build_investment` and `build_risk` write on. Stages are given by position."""

    #: The calling formulation's own Pyomo block.
    block: Any

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.decisions: dict[str, Decision] = {}
        #: For `build_risk`: each scenario's whole cost, investment included, and its probability.
        self.scenario_cost: Mapping[str, Any] = {}
        self.probability: Mapping[str, float] = (
            problem.scenarios.groupby("scenario", sort=False).probability.first().to_dict()
        )
        self._stages = range(len(problem.stages))
        self._parts: dict[str, list[list[Any]]] = {}
        self._asset_costs: list[tuple[int, Any, Any]] = []
        self._accounts: dict[str, Any] = defaultdict(float)
        self._reported: dict[str, Any] = {}
        self._model = model = pyo.ConcreteModel()
        model.part = pyo.VarList()
        model.order = pyo.ConstraintList()
        model.annual_cost = pyo.Expression(self._stages)
        model.capital = pyo.Expression(self._stages)
        for decision in grid_decisions(problem.grid):
            self.add_decision(decision)
            if decision.kind == CONNECTION:
                for stage in self._stages:
                    plant_mw = self.amount(f"{PLANT}:{decision.name}", stage)
                    model.order.add(self.amount(decision.key, stage) <= plant_mw)

    def amount(self, key: str, stage: int = -1) -> Any:
        """The circuits or MW of a decision that are in service in a stage."""
        return self.decisions[key].part_size * sum(self._parts[key][stage])

    def circuits(self, name: str, stage: int = -1) -> list[Any]:
        """A candidate's binaries: the second is 1 only if the first is."""
        return list(self._parts[f"candidate:{name}"][stage])

    def annual_cost(self, stage: int = -1) -> Any:
        """The cost a year of all that is in service in a stage."""
        return self._model.annual_cost[self._stages[stage]]

    def capital(self, stage: int = -1) -> Any:
        """All that has been invested by a stage, in the terms of `economics.budget`."""
        return self._model.capital[self._stages[stage]]

    def add_decision(self, decision: Decision) -> None:
        """Offer something more to build. It appears in the plan, and states read it with `State.amount`."""
        if decision.key in self.decisions:
            raise ValueError(f"the decision '{decision.key}' exists already")
        self.decisions[decision.key] = decision
        parts = [[self._new_part(decision) for _ in range(decision.part_count)] for _ in self._stages]
        self._parts[decision.key] = parts
        for stage in self._stages:
            if decision.is_count:
                for first, second in pairwise(parts[stage]):
                    self._model.order.add(second <= first)
            amount = self.amount(decision.key, stage)
            overnight = None if decision.overnight_cost is None else decision.overnight_cost * amount
            self.add_asset_cost(stage, decision.annual_cost * amount, overnight)
        for earlier, later in pairwise(parts):
            for before, after in zip(earlier, later, strict=True):
                self._model.order.add(before <= after)

    def add_asset_cost(self, stage: int, annual: Any, overnight: Any = None) -> None:
        """Add to the cost of what is in service in a stage. It counts as investment, and against budgets."""
        self._asset_costs.append((self._stages[stage], annual, overnight))

    def add_cost(self, account: str, cost: Any) -> None:
        """Add a term to the objective, shown under `account` in the result's costs."""
        self._accounts[account] = self._accounts[account] + cost

    def report(self, name: str, value: Any) -> None:
        """Have a linear expression's final value in `Solution.investment_values[name]`."""
        self._reported[name] = value

    def _new_part(self, decision: Decision) -> Any:
        part = self._model.part.add()
        if decision.is_count:
            part.domain = pyo.Binary
        elif decision.block_mw:
            part.domain = pyo.Integers
            part.bounds = 0, floor(decision.max_amount / decision.block_mw + 1e-9)
        else:
            part.bounds = 0, decision.max_amount
        return part


def build_investment(problem: Problem) -> Investment:
    investment = Investment(problem)
    model = investment._model
    _call_formulations(investment, "build_investment")
    _total_asset_costs(investment)
    budget = problem.study.options.economics.budget
    if budget is not None:
        model.budget = pyo.Constraint(expr=investment.capital() <= budget)

    model.scenario_operation = pyo.Var(list(investment.probability))
    certain = sum(investment._accounts.values())
    investment.report(CERTAIN_COST, certain)
    unit = money_unit(investment)
    investment.scenario_cost = {
        scenario: certain + unit * operation for scenario, operation in model.scenario_operation.items()
    }
    if problem.seeks_shortfall:
        investment._accounts.clear()
    else:
        _call_formulations(investment, "build_risk")
    return investment


def money_unit(investment: Investment) -> float:
    """The sum that the solver counts as 1, so that a typical decision costs about a hundred."""
    if investment.problem.seeks_shortfall:
        return 1024.0
    typical = [
        abs(decision.annual_cost) * (1 if decision.is_count else decision.max_amount / 10)
        for decision in investment.decisions.values()
    ]
    scale = median([cost for cost in typical if cost > 0] or [1e6]) * investment.problem.stages[0].weight
    return 2.0 ** round(log2(max(scale / 100, 1e-3)))


def _call_formulations(investment: Investment, hook: str) -> None:
    for number, formulation in enumerate(investment.problem.formulations):
        name = f"{formulation.name} {number}"
        if investment._model.component(name) is None:
            investment._model.add_component(name, pyo.Block())
        investment.block = investment._model.component(name)
        with blame(formulation.name, hook):
            getattr(formulation, hook)(investment)


def _total_asset_costs(investment: Investment) -> None:
    problem, model, costs = investment.problem, investment._model, investment._asset_costs
    any_overnight = any(overnight is not None for _, _, overnight in costs)
    per_annual = 1 / problem.study.options.economics.recovery_factor if any_overnight else 1.0
    for number, stage in enumerate(problem.stages):
        own = [(annual, overnight) for when, annual, overnight in costs if when == number]
        model.annual_cost[number] = sum(annual for annual, _ in own)
        model.capital[number] = sum(
            per_annual * annual if overnight is None else overnight for annual, overnight in own
        )
        investment.add_cost("investment", stage.weight * model.annual_cost[number])
