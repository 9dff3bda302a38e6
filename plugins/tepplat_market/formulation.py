"""The market's part of each state: accepted bids, the price of shedding, and curtailment."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pydantic import Field

from tepplat import plugin
from tepplat_market import figures
from tepplat_market.blocks import Bid, read_bids, with_bids, with_offers


class Market(plugin.Formulation):
    """Plan for the greatest welfare of a market that clears block offers and bids."""

    name = "market"

    class Options(plugin.Options):
        offers: Any = Field(None, description="Table of `unit`, `size_mw`, `price_per_mwh`: a row a block.")
        bids: Any = Field(None, description="Table of `load`, `size_mw`, `price_per_mwh`: a row a block.")
        min_demand_share: float = Field(
            0.0,
            ge=0,
            le=1,
            description="The share of a load's bids that is served or shed, whatever the price.",
        )
        shedding_price_factor: float | None = Field(
            None,
            ge=1,
            description="Shedding a load costs this times its highest bid, not the value of lost load.",
        )
        curtailment_cost: float = Field(
            0.0, ge=0, description="What the planner pays a MWh of unused wind. The market ignores it."
        )
        wind_profiles: list[str] | None = Field(
            None, description="Units that follow these profiles count as wind; by default, any profile."
        )
        demand_factor: float = Field(1.0, gt=0, description="Multiplies every load and its bids.")

    @cached_property
    def _bids(self) -> dict[str, Bid]:
        return read_bids(self.study, self.options)

    def shape_grid(self, grid: plugin.Grid) -> plugin.Grid:
        self._check_options(grid)
        grid = with_bids(with_offers(grid, self.study, self.options.offers), self._bids)
        factor = self.options.demand_factor
        loads = [
            replace(load, p_mw=factor * load.p_mw, q_mvar=factor * load.q_mvar) if load.sheddable else load
            for load in grid.loads
        ]
        return replace(grid, loads=tuple(loads))

    def build_investment(self, investment: plugin.Investment) -> None:
        investment.report(figures.CAPITAL, investment.capital())

    def build_dispatch(self, state: plugin.State) -> None:
        block = state.operator
        block.accepted_mw, block.sizes = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
        benefits = [0.0] * len(state.grid.loads)
        for position, load in enumerate(state.grid.loads):
            if (bid := self._bids.get(load.name)) is None:
                continue
            # The minimum demand always takes the highest bids, so it needs neither variables nor a row.
            bid_mw = state.demand_mw[position]
            demand_mw = state.sheddable_mw[position] = self.options.min_demand_share * bid_mw
            for price, firm_share, elastic_share in bid.split(self.options.min_demand_share):
                benefits[position] += price * firm_share * bid_mw
                if elastic_share:
                    accepted_mw = block.accepted_mw.add()
                    block.sizes.add(accepted_mw <= elastic_share * bid_mw)
                    demand_mw = demand_mw + accepted_mw
                    benefits[position] += price * accepted_mw
            state.demand_mw[position] = demand_mw
        if self._bids:
            state.add_operator_cost("consumer_benefit", -sum(benefits))
        state.report(figures.BENEFIT, sum(benefits))
        block.benefit = pyo.Expression(range(len(benefits)), initialize=dict(enumerate(benefits)))

    def build_state(self, state: plugin.State) -> None:
        usual_price = self.study.options.economics.value_of_lost_load
        prices = [
            self._bids[load.name].shedding_price if load.name in self._bids else usual_price
            for load in state.grid.loads
        ]
        shedding_cost = sum(price * shed_mw for price, shed_mw in zip(prices, state.shed_mw, strict=True))
        # The core has charged the usual price already.
        state.add_operator_cost("shedding", shedding_cost - usual_price * sum(state.shed_mw))
        state.report(figures.SHEDDING_COST, shedding_cost)
        worth = [state.operator.benefit[n] - price * state.shed_mw[n] for n, price in enumerate(prices)]
        state.report(
            "load_worth_per_h", dict(zip((load.name for load in state.grid.loads), worth, strict=True))
        )

        wind = self._wind(state.grid)
        curtailed_mw = sum(
            state.available_mw(unit) - output_mw
            for unit, output_mw in zip(state.grid.units, state.unit_mw, strict=True)
            if unit.name in wind
        )
        if self.options.curtailment_cost:
            state.add_planner_cost("curtailment", self.options.curtailment_cost * curtailed_mw)
        else:
            state.add_tiebreak(curtailed_mw)

    def report(self, solution: plugin.Solution) -> plugin.Report:
        report = figures.report(solution, self._wind(solution.problem.grid), self.options.curtailment_cost)
        return replace(report, warnings=self._warnings(solution.problem))

    def _wind(self, grid: plugin.Grid) -> list[str]:
        chosen = self.options.wind_profiles
        return [
            u.name for u in grid.units if u.profile is not None and (chosen is None or u.profile in chosen)
        ]

    def _check_options(self, grid: plugin.Grid) -> None:
        if self.study.options.model.dispatch == "given":
            raise plugin.InputError(
                "a market chooses the dispatch, but model.dispatch is 'given'",
                remedy="Remove one of the two.",
            )
        for load in (load for load in grid.loads if load.name in self._bids and load.profile):
            states = self.study.scenarios if self.study.full_scenarios is None else self.study.full_scenarios
            if states[load.profile].min() < 0:
                raise plugin.InputError(
                    f"formulations.market.bids: {load.name} bids, but its profile goes negative",
                    remedy="Give what it feeds in to a generator or to a load without bids.",
                )
        followed = sorted({unit.profile for unit in grid.units if unit.profile is not None})
        for profile in self.options.wind_profiles or ():
            if profile not in followed:
                raise plugin.InputError(
                    f"formulations.market.wind_profiles: no unit follows the profile '{profile}'",
                    remedy=plugin.did_you_mean(profile, followed),
                )

    def _warnings(self, problem: plugin.Problem) -> list[str]:
        options = self.options
        is_for_bids = options.min_demand_share or options.shedding_price_factor
        must_survive = any(outage.probability is None for outage in problem.outages)
        applies = {
            "no unit follows a profile, so curtailment_cost has no effect": (
                options.curtailment_cost and not self._wind(problem.grid)
            ),
            "there are no bids, so min_demand_share and shedding_price_factor have no effect": (
                is_for_bids and not self._bids
            ),
            f"only the minimum demand, {options.min_demand_share:.0%} of the bids, is secure in outages": (
                must_survive and self._bids and options.min_demand_share < 1
            ),
            "its figures are of the intact grid, while the costs include outages": any(
                outage.probability for outage in problem.outages
            ),
        }
        return [f"market: {warning}." for warning, is_due in applies.items() if is_due]
