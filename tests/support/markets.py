"""Seeded small markets, cleared by equations 7 to 23 of Heydari and Barforoushi with no code of tepplat's."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from support.random_studies import Toy, random_toy

WIND = 3  # the position of a toy's wind unit


def slow(*values):
    """Further cases of a parametrised test, for `--slow`."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def tail_mean(costs, probabilities, alpha):
    """The mean of the dearest `1 - alpha` of probability, by sorting."""
    left, total = 1 - alpha, 0.0
    for cost, probability in sorted(zip(costs, probabilities, strict=True), reverse=True):
        total, left = total + cost * min(left, probability), left - min(left, probability)
    return total / (1 - alpha)


def risk_objective(toy, counts, hourly, alpha, beta):
    """`E[C] + beta x CVaR` of a plan, from each state's cost an hour."""
    scenario = toy.states.scenario
    costs = toy.investment(counts) + (toy.states.hours * hourly).groupby(scenario).sum()
    probabilities = toy.states.probability.groupby(scenario).first()
    return probabilities @ costs + beta * tail_mean(costs, probabilities, alpha)


class Lp:
    """Expressions are dicts from a column to its factor."""

    def __init__(self):
        self.bounds, self.equal, self.at_most = [], [], []

    def column(self, low=None, high=None):
        self.bounds.append((low, high))
        return len(self.bounds) - 1

    def network(self, circuits, injections, fixed_mw=None):
        """Kirchhoff's laws, given an expression a bus."""
        balance = [defaultdict(float, own) for own in injections]
        angles = [self.column() for _ in balance]
        for start, end, x_pu, rating in circuits:
            flow = self.column(-rating, rating)
            balance[start][flow], balance[end][flow] = -1, 1
            self.equal.append(({flow: x_pu, angles[start]: -1, angles[end]: 1}, 0))
        self.equal += [(row, (fixed_mw or {}).get(bus, 0)) for bus, row in enumerate(balance)]

    def minimise(self, cost):
        def dense(expressions):
            matrix = np.zeros((len(expressions), len(self.bounds)))
            for row, expression in zip(matrix, expressions, strict=True):
                row[list(expression)] = list(expression.values())
            return matrix

        (upper, most), (equal, sides) = zip(*self.at_most, strict=True), zip(*self.equal, strict=True)
        answer = linprog(dense([cost])[0], dense(upper), most, dense(equal), sides, self.bounds)
        assert answer.status == 0
        return answer.fun


@dataclass
class ToyMarket:
    """Load `n` is at bus `n`. Blocks are (position, size_mw, price), in no order."""

    toy: Toy
    offers: list
    bids: list
    min_share: float = 0.8
    shedding_factor: float = 10
    curtailment_cost: float = 150
    transfer: dict = field(default_factory=dict)  # source, sink and weight, as `atc` takes them

    def study(self, method="auto", formulations=None, **sections):
        def table(owner, prefix, blocks):
            rows = [(f"{prefix}:{position}", *block) for position, *block in blocks]
            return pd.DataFrame(rows, columns=[owner, "size_mw", "price_per_mwh"])

        market = {
            "offers": table("unit", "gen", self.offers),
            "bids": table("load", "load", self.bids),
            "min_demand_share": self.min_share,
            "shedding_price_factor": self.shedding_factor,
            "curtailment_cost": self.curtailment_cost,
        }
        own = {"market": market} | ({"atc": self.transfer} if self.transfer else {})
        return self.toy.study(method, formulations=own | (formulations or {}), **sections)

    def available_mw(self, state):
        return self.toy.units[WIND][1] * self.toy.states.wind[state]

    def clearing(self, counts, state, extra_mw=None):
        """The market's LP, minus its welfare, each unit's columns, and each bus's net demand."""
        toy, lp, cost = self.toy, Lp(), {}
        level = toy.states.load[state]
        outputs, served = [[] for _ in toy.units], [{} for _ in toy.load_mw]
        for unit, size_mw, price in [*self.offers, (WIND, self.available_mw(state), 0)]:
            outputs[unit].append(lp.column(0, size_mw))
            cost[outputs[unit][-1]] = price
        for bus, demand in enumerate(served):
            blocks = [(level * size_mw, price) for load, size_mw, price in self.bids if load == bus]
            for size_mw, price in blocks:
                accepted = lp.column(0, size_mw)
                cost[accepted], demand[accepted] = -price, 1
            bid_mw = sum(size_mw for size_mw, _ in blocks)
            lp.at_most.append((dict.fromkeys(demand, -1), -self.min_share * bid_mw))
            shed = lp.column(0, bid_mw)
            cost[shed], demand[shed] = self.shedding_factor * max(price for _, price in blocks), -1
            lp.at_most.append(({column: -factor for column, factor in demand.items()}, 0))
        lp.network(toy.circuits(counts), self._injections(outputs, served), extra_mw)
        return lp, cost, outputs, served

    def market_cost(self, counts, state, extra_mw=None):
        lp, cost, *_ = self.clearing(counts, state, extra_mw)
        return lp.minimise(cost)

    def planner_cost(self, counts, state, steered=False):
        """An hour's cost to the planner. With `steered`, the planner's terms enter the dispatch."""
        lp, cost, outputs, served = self.clearing(counts, state)
        if not steered:
            lp.at_most.append((dict(cost), lp.minimise(cost) + 1e-7))
        cost[outputs[WIND][0]] -= self.curtailment_cost
        if self.transfer:
            cost[self._add_transfer(lp, counts, state, outputs, served)] = -self.transfer["weight"]
        return lp.minimise(cost) + self.curtailment_cost * self.available_mw(state)

    def objectives(self, alpha=0.0, beta=0.0, steered=False):
        """Of every plan."""
        toy, states = self.toy, range(len(self.toy.states))
        return {
            counts: risk_objective(
                toy, counts, [self.planner_cost(counts, s, steered) for s in states], alpha, beta
            )
            for counts in toy.plans()
        }

    def _injections(self, outputs, served):
        injections = [{column: -factor for column, factor in demand.items()} for demand in served]
        for unit, columns in zip(self.toy.units, outputs, strict=True):
            injections[unit[0]].update(dict.fromkeys(columns, 1))
        return injections

    def _add_transfer(self, lp, counts, state, outputs, served):
        """A second network in which the sink grows by a factor of its bids. Returns that factor's column."""
        toy, factor = self.toy, lp.column(0)
        moved = [
            [lp.column(0, sum(lp.bounds[column][1] for column in own))]
            if unit[0] in self.transfer["source"]
            else own
            for unit, own in zip(toy.units, outputs, strict=True)
        ]
        grown = [
            demand | {factor: toy.load_mw[bus] * toy.states.load[state] * (bus in self.transfer["sink"])}
            for bus, demand in enumerate(served)
        ]
        lp.network(toy.circuits(counts), self._injections(moved, grown))
        return factor


def random_market(seed, load_factor=1, **sizes):
    """A `random_toy` whose fossil units offer two blocks, whose loads bid three, and with wind to spare."""
    toy, rng = random_toy(seed, **sizes), np.random.default_rng([seed, 1])
    toy.load_mw = [load_factor * mw for mw in toy.load_mw]
    toy.units[WIND] = (toy.units[WIND][0], 400, 0, True)
    offers = [
        (unit, share * max_mw, price + markup + rng.uniform(0, 3))
        for unit, (_, max_mw, price, _) in enumerate(toy.units[:WIND])
        for share, markup in ((0.3, 15), (0.6, 0))
    ]
    bids = [
        (load, share * mw, price + rng.uniform(0, 15))
        for load, mw in enumerate(toy.load_mw)
        for share, price in ((0.1, 20), (0.6, 110), (0.3, 50))
    ]
    return ToyMarket(toy, offers, bids)
