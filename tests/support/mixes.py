"""Seeded toy studies that mix security modes and plugins, with an independent MILP for any plan's cost."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, milp

from support.losses import loss_columns
from support.outages import after_losses
from support.random_studies import Toy, random_toy
from tepplat import plugin

LEAST_MW, RUNNING_COST, DRAW_MW, DERATING, OUTAGE_SHARE = 70.0, 300.0, 12.0, 0.9, 0.002
FIRST_LOSSY_SEED = 120


class Commit(plugin.Formulation):
    """`gen:1` is off, or runs from a least output at a cost an hour."""

    name = "commit"

    class Options(plugin.Options):
        form: str

    def build_state(self, state):
        block, p_mw = state.operator, state.output("gen:1")
        if self.options.form == "binary":
            block.on = on = pyo.Var(domain=pyo.Binary)
            block.least = pyo.Constraint(expr=p_mw >= LEAST_MW * on)
            block.most = pyo.Constraint(expr=p_mw <= 120 * on)
        else:
            block.either = Disjunction(expr=[[p_mw <= 0], [p_mw >= LEAST_MW]])
            on = block.either.disjuncts[1].binary_indicator_var
        state.add_operator_cost("running", RUNNING_COST * on)


class LimitInState(plugin.Formulation):
    """`line:0` carries at most 35 MW."""

    name = "limit_in_state"

    def build_state(self, state):
        state.operator.limit = pyo.Constraint(expr=(-35, state.network.flow("line:0"), 35))


class LimitInNetwork(plugin.Formulation):
    """The same."""

    name = "limit_in_network"

    def build_network(self, state, block, network):
        block.limit = pyo.Constraint(expr=(-35, network.flow("line:0"), 35))


class Draw(plugin.Formulation):
    """A load at bus 1 that can't be shed."""

    name = "draw"

    def build_dispatch(self, state):
        state.add_injection(state.grid.bus(1), -DRAW_MW, max_mw=DRAW_MW)


class Derate(plugin.Formulation):
    """Lowers all ratings."""

    name = "derate"

    def shape_grid(self, grid):
        return replace(
            grid, branches=tuple(replace(b, rating_mva=DERATING * b.rating_mva) for b in grid.branches)
        )


class Likely(plugin.Formulation):
    """Each branch is out now and then."""

    name = "likely"

    def outages(self, grid):
        return [plugin.Outage((branch.asset,), OUTAGE_SHARE) for branch in grid.branches]


PLUGINS = [Commit, LimitInState, LimitInNetwork, Draw, Derate, Likely]


@dataclass
class Mix:
    toy: Toy
    formulations: dict
    losses: bool = False

    def study(self, method="auto", **sections):
        plugins = [cls for cls in PLUGINS if cls.name in self.formulations]
        sections["model"] = {"losses": self.losses}
        return self.toy.study(method, formulations=self.formulations, plugins=plugins, **sections)

    @property
    def mode(self):
        return self.formulations.get("security", {}).get("mode")

    def cost(self, counts):
        """Infinite for a plan that doesn't serve the study."""
        states, circuits = range(len(self.toy.states)), self._circuits(counts)
        for left in after_losses(circuits) if self.mode else ():
            if any(self._optimum([left], state, shedding=False) == np.inf for state in states):
                return np.inf
        hourly = [self.hourly_cost(counts, state) for state in states]
        return self.toy.investment(counts) + self.toy.weights @ hourly

    def hourly_cost(self, counts, state, more_mw=0.0):
        """With `more_mw` of further load by bus."""
        circuits = self._circuits(counts)
        outages = list(after_losses(circuits))
        held = [circuits, *outages] if self.mode == "preventive" else [circuits]
        cost = self._optimum(held, state, more_mw=more_mw)
        if "likely" in self.formulations:
            after = [self._optimum([left], state, more_mw=more_mw) for left in outages]
            return cost * (1 - OUTAGE_SHARE * len(after)) + OUTAGE_SHARE * sum(after)
        return cost

    def _circuits(self, counts):
        share = DERATING if "derate" in self.formulations else 1
        circuits = [(*circuit[:3], share * circuit[3]) for circuit in self.toy.circuits(counts)]
        if self.formulations.keys() & {"limit_in_state", "limit_in_network"}:
            circuits[0] = (*circuits[0][:3], min(circuits[0][3], 35))
        return circuits

    def _with_losses(self, matrix, right, bounds, grids):
        """Every grid draws the losses of the first, whose curves follow the ratings and no other limit."""
        toy, share = self.toy, DERATING if "derate" in self.formulations else 1
        limited = self._circuits([0] * len(toy.candidates))[0]
        rated = [(*c[:3], share * toy.lines[0][3]) if c == limited else c for c in grids[0]]
        drawn, carried, widths = loss_columns(toy, rated)
        columns = np.vstack([np.pad(drawn, ((0, len(own)), (0, 0))) for own in grids])
        flows = np.eye(len(rated), matrix.shape[1], len(toy.units) + len(toy.load_mw))
        matrix = np.block([[matrix, columns], [flows, -carried]])
        return matrix, np.pad(right, (0, len(rated))), [*bounds, *((0, width) for width in widths)]

    def _optimum(self, grids, state, shedding=True, more_mw=0.0):
        """One dispatch for all the grids. The last column says whether `gen:1` runs."""
        toy, units = self.toy, len(self.toy.units)
        toy = replace(toy, load_mw=toy.load_mw + more_mw / toy.states.load[state] * np.ones(len(toy.load_mw)))
        lps, shared = [toy.dispatch_lp(own, state, shedding) for own in grids], units + len(toy.load_mw)
        for lp in lps:
            lp["b_eq"][1] += DRAW_MW * ("draw" in self.formulations)
        ours, theirs = ([lp["A_eq"][:, part] for lp in lps] for part in (slice(shared), slice(shared, None)))
        matrix = np.hstack([np.vstack(ours), block_diag(*theirs)])
        right = np.concatenate([lp["b_eq"] for lp in lps])
        bounds = [*lps[0]["bounds"][:shared], *(own for lp in lps for own in lp["bounds"][shared:])]
        if self.losses:
            matrix, right, bounds = self._with_losses(matrix, right, bounds, grids)
        matrix, bounds = np.pad(matrix, ((0, 0), (0, 1))), [*bounds, (0, 1)]
        low, high = np.array(bounds, dtype=float).T
        cost, rows = (
            np.pad(lps[0]["c"][:shared], (0, len(bounds) - shared)),
            [LinearConstraint(matrix, right, right)],
        )
        is_integer = np.zeros(len(cost))
        if "commit" in self.formulations:
            switch = np.zeros((2, len(cost)))
            switch[:, [1, -1]] = [[1, -LEAST_MW], [-1, 120]]
            rows.append(LinearConstraint(switch, 0, np.inf))
            cost[-1], is_integer[-1] = RUNNING_COST, 1
        limits = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
        answer = milp(
            cost, integrality=is_integer, bounds=limits, constraints=rows, options={"mip_rel_gap": 0}
        )
        assert answer.status in (0, 2)
        return answer.fun if answer.status == 0 else np.inf


def random_mix(seed):
    """The seeds go through the security modes in turn, and draw the plugins. The later ones have losses."""
    rng = np.random.default_rng(seed)
    toy = random_toy(seed, buses=4, candidates=3, states=2)
    outages = [{}, {"security": {"mode": "corrective"}}, {"security": {"mode": "preventive"}}, {"likely": {}}]
    formulations = dict(outages[seed % 4])
    if "security" in formulations:
        toy.load_mw = [0.6 * mw for mw in toy.load_mw]
    for choices in (
        [{"commit": {"form": "binary"}}, {"commit": {"form": "disjunction"}}, {}, {}],
        [{"limit_in_state": {}}, {"limit_in_network": {}}, {}],
        [{"draw": {}}, {}],
        [{"derate": {}}, {}],
    ):
        formulations |= choices[rng.integers(len(choices))]
    if losses := seed >= FIRST_LOSSY_SEED:  # a twin of a line, the other way round, shares its curve
        start, end, *circuit = toy.lines[1]
        toy.candidates[0] = (end, start, *circuit, *toy.candidates[0][4:])
    return Mix(toy, formulations, losses)
