"""Seeded small studies, and their optima by enumeration with a plain LP that shares no code with tepplat."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import linprog

import tepplat

KV = 230.0
VOLL = 1000.0


@cache
def _empty_net():
    return pp.create_empty_network(sn_mva=100)


@dataclass
class Toy:
    """A grid as plain lists. Buses are numbered from 0, and the first unit is the slack."""

    load_mw: list
    lines: list  # (from bus, to bus, x_pu, rating)
    units: list  # (bus, max_mw, price, follows the wind)
    candidates: list  # (from bus, to bus, x_pu, rating, annual cost, max count)
    states: pd.DataFrame  # scenario, probability, hours, load, wind

    def net(self):
        net = deepcopy(_empty_net())
        pp.create_buses(net, len(self.load_mw), KV, min_vm_pu=0.9, max_vm_pu=1.1)
        loaded = np.flatnonzero(self.load_mw)
        load_mw = np.array(self.load_mw, dtype=float)[loaded]
        pp.create_loads(net, loaded, load_mw, q_mvar=0.2 * load_mw)
        starts, ends, x_pu, ratings = np.array(self.lines, dtype=float).T
        ohms = x_pu * KV**2 / 100
        pp.create_lines_from_parameters(
            net, starts.astype(int), ends.astype(int), 1.0, ohms / 10, ohms, 0.0, ratings / (3**0.5 * KV),
            max_loading_percent=100.0,
        )  # fmt: skip
        buses, max_mw, prices, is_wind = map(list, zip(*self.units, strict=True))
        gens = pp.create_gens(
            net, buses, 0.0, min_p_mw=0.0, max_p_mw=max_mw, min_q_mvar=-200.0, max_q_mvar=200.0,
            controllable=True, slack=np.arange(len(buses)) == 0,
        )  # fmt: skip
        pp.create_poly_costs(net, gens, "gen", cp1_eur_per_mw=prices)
        net.gen["profile"] = ["wind" if wind else None for wind in is_wind]
        return net

    def study(self, method="auto", **sections):
        """With no gap and no AC check, unless `sections` say otherwise."""
        columns = ["from_bus", "to_bus", "x_pu", "rating_mva", "annual_cost", "max_count"]
        candidates = pd.DataFrame(self.candidates, columns=columns)
        candidates = candidates.assign(name=self.names, r_pu=candidates.x_pu / 10)
        defaults = {
            "economics": {"value_of_lost_load": VOLL},
            "solver": {"method": method, "gap": 0},
            "checks": {"ac": {"enabled": False}},
        }
        merged = sections | {name: own | sections.get(name, {}) for name, own in defaults.items()}
        return tepplat.Study(self.net(), candidates=candidates, scenarios=self.states, **merged)

    @property
    def names(self):
        return [f"c{number}" for number in range(len(self.candidates))]

    @property
    def weights(self):
        return (self.states.probability * self.states.hours).to_numpy()

    def plans(self):
        """Every plan, as a count for each candidate."""
        return product(*(range(candidate[5] + 1) for candidate in self.candidates))

    def counts_of(self, result):
        built = result.plan.groupby("name")["count"].sum()
        return tuple(int(built.get(name, 0)) for name in self.names)

    def investment(self, counts):
        return sum(count * candidate[4] for count, candidate in zip(counts, self.candidates, strict=True))

    def circuits(self, counts):
        new = [
            candidate[:4]
            for count, candidate in zip(counts, self.candidates, strict=True)
            for _ in range(count)
        ]
        return self.lines + new

    def dispatch_lp(self, circuits, state, shedding=True):
        """`linprog` arguments. The columns are the units, each bus's shedding, the flows and the angles."""
        buses, units, lines = len(self.load_mw), len(self.units), len(circuits)
        row = self.states.iloc[state]
        demand = row["load"] * np.array(self.load_mw, dtype=float)
        matrix = np.zeros((buses + lines, units + 2 * buses + lines))
        matrix[[unit[0] for unit in self.units], range(units)] = 1
        matrix[range(buses), range(units, units + buses)] = 1
        for line, (start, end, x_pu, _) in enumerate(circuits):
            flow, angles = units + buses + line, units + buses + lines
            matrix[[start, end, buses + line], flow] = -1, 1, 1
            matrix[buses + line, [angles + start, angles + end]] = -1 / x_pu, 1 / x_pu
        bounds = [(0, max_mw * (row["wind"] if wind else 1)) for _, max_mw, _, wind in self.units]
        bounds += [(0, mw * shedding) for mw in demand]
        bounds += [(-circuit[3], circuit[3]) for circuit in circuits] + [(None, None)] * buses
        cost = np.array(
            [unit[2] for unit in self.units] + [VOLL] * buses + [0] * (lines + buses), dtype=float
        )
        return {"c": cost, "A_eq": matrix, "b_eq": np.append(demand, np.zeros(lines)), "bounds": bounds}

    def hourly_cost(self, circuits, state, shedding=True):
        answer = linprog(**self.dispatch_lp(circuits, state, shedding))
        assert answer.status in (0, 2)
        return answer.fun if answer.status == 0 else np.inf

    def cost(self, counts, shedding=True):
        hourly = [
            self.hourly_cost(self.circuits(counts), state, shedding) for state in range(len(self.states))
        ]
        return self.investment(counts) + self.weights @ hourly


def random_toy(seed, buses=5, candidates=4, states=4, max_count=1, isolated=0):
    """A congested ring, and `isolated` buses that only candidates reach. Two states make a scenario."""
    rng = np.random.default_rng(seed)

    def circuit(start, end):
        return int(start), int(end), round(rng.uniform(0.1, 0.5), 2), float(rng.integers(40, 90))

    everywhere = buses + isolated
    pairs = [(bus, rng.integers(bus)) for bus in range(buses, everywhere)]
    pairs += [rng.choice(everywhere, 2, replace=False) for _ in range(candidates - isolated)]
    sites = rng.permutation(everywhere).tolist()
    scenario = np.arange(states) // 2
    probability = rng.dirichlet(np.full(scenario.max() + 1, 4.0))
    return Toy(
        load_mw=rng.integers(20, 80, everywhere).tolist(),
        lines=[circuit(bus, (bus + 1) % buses) for bus in range(buses)],
        units=[
            (sites[0], 300, 15, False),
            (sites[1], 120, 45, False),
            (sites[2], 100, 80, False),
            (sites[3], 200, 0, True),
        ],
        candidates=[(*circuit(*pair), float(rng.integers(5, 40)) * 1e5, max_count) for pair in pairs],
        states=pd.DataFrame(
            {
                "scenario": [f"s{number}" for number in scenario],
                "probability": probability[scenario],
                "hours": 8760 / np.bincount(scenario)[scenario],
                "load": rng.uniform(0.7, 1.3, states).round(3),
                "wind": rng.uniform(0, 1, states).round(3),
            }
        ),
    )
