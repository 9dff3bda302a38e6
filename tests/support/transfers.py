"""The transfer capability of a `Toy`, from plain LPs that share no code with tepplat."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def areas(toy):
    """The buses of the two cheapest thermal units supply; all the others are the sink."""
    source = [toy.units[0][0], toy.units[1][0]]
    return {"source": source, "sink": [bus for bus in range(len(toy.load_mw)) if bus not in source]}


def sink_mw(toy, state, sink):
    return toy.states.load.iloc[state] * np.array(toy.load_mw) * np.isin(range(len(toy.load_mw)), sink)


def state_figures(toy, counts, state, source, sink, *, shift="free", rebalance=False, steered_at=None):
    """The hourly cost and the growth factor. With `steered_at`, a weight, the planner picks the dispatch."""
    lp = toy.dispatch_lp(toy.circuits(counts), state)
    least = linprog(**lp)
    size, units, buses = len(lp["c"]), len(toy.units), len(toy.load_mw)
    # Columns: the dispatch, the transfer case, the factor, and the source's proportional rise.
    base, moved = np.eye(2 * size + 2)[:size], np.eye(2 * size + 2)[size:-2]
    factor, rise = np.eye(2 * size + 2)[-2:]
    rows = np.pad(block_diag(lp["A_eq"], lp["A_eq"]), ((0, 0), (0, 2)))
    rows[len(lp["b_eq"]) :][:buses, -2] = -sink_mw(toy, state, sink)
    ties = [moved[column] - base[column] for column in range(units, units + buses)]
    traded = np.zeros(len(factor))
    for number, (bus, *_) in enumerate(toy.units):
        change, output = moved[number] - base[number], least.x[number]
        if bus in source and shift == "dispatch":
            ties.append(change - rise * output * (output < lp["bounds"][number][1] - 1e-4))
        elif bus in sink and rebalance:
            traded += change
        elif bus not in source:
            ties.append(change)
    ties.append(traded)
    cost = lp["c"] @ base
    optimal = {} if steered_at else {"A_ub": [cost], "b_ub": [least.fun + 1e-8]}
    answer = linprog(
        cost - steered_at * factor if steered_at else -factor,
        A_eq=np.vstack([rows, *ties]),
        b_eq=np.concatenate([lp["b_eq"], lp["b_eq"], np.zeros(len(ties))]),
        bounds=lp["bounds"] * 2 + [(0, None)] * 2,
        **optimal,
    )
    assert answer.status == 0
    return cost @ answer.x, answer.x[-2]


def plan_figures(toy, counts, source, sink, **rule):
    """The plan's cost a year, and each state's factor and transfer in MW."""
    states = range(len(toy.states))
    hourly, factors = np.transpose([state_figures(toy, counts, s, source, sink, **rule) for s in states])
    base_mw = [sink_mw(toy, state, sink).sum() for state in states]
    return toy.investment(counts) + toy.weights @ hourly, factors, factors * base_mw


def objective(toy, counts, weight, source, sink, **rule):
    cost, factors, _ = plan_figures(toy, counts, source, sink, **rule)
    return cost - weight * toy.weights @ factors
