"""How much power can flow in all, which bounds what has no limit of its own."""

from math import inf, isfinite

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, csr_array, hstack, vstack

from tepplat.errors import InputError
from tepplat.grid.elements import BASE_MVA, Branch, Grid, Link, Unit
from tepplat.grid.topology import island_labels
from tepplat.model.problem import Problem


def throughput_mw(problem: Problem, load_factor: float, injected_mw: float) -> float:
    """The most that can be injected in all, or withdrawn in all, whichever is less."""
    grid = problem.grid
    profiles = {load.profile for load in grid.loads} | {unit.profile for unit in grid.units}
    levels = {name: problem.load_level(name) for name in profiles}
    extremes = {name: (max(own.max(), 1.0), min(own.min(), 0.0)) for name, own in levels.items()}
    loads_mw = [load.p_mw * level * load_factor for load in grid.loads for level in extremes[load.profile]]
    loads_mw += [bus.shunt_mw for bus in grid.buses]
    supply = sum(max(unit.max_mw, unit.setpoint_mw, 0) * extremes[unit.profile][0] for unit in grid.units)
    supply += sum(-p_mw for p_mw in loads_mw if p_mw < 0)
    demand = sum(max(-unit.min_mw, -unit.setpoint_mw, 0) for unit in grid.units)
    demand += sum(p_mw for p_mw in loads_mw if p_mw > 0)
    if problem.has_dc_losses:  # they are withdrawn too, and no grid loses more than it delivers
        demand = 2 * (demand + injected_mw)
    most_mw, is_given = min(supply, demand), problem.study.options.model.dispatch == "given"
    # What unlimited units trade, or an unlimited link sends round a loop, has to pass the rated circuits.
    circuits: list[Branch | Link] = [*grid.branches, *grid.links]
    rated_mw = sum(mw for mw in map(_limit_mw, circuits) if isfinite(mw))
    if is_given or not isfinite(most_mw):
        finite = [abs(mw) for unit in grid.units for mw in (unit.min_mw, unit.max_mw) if isfinite(mw)]
        most_mw = 2 * (sum(finite) + sum(map(abs, loads_mw)))
        most_mw += 2 * rated_mw if traders(grid) and not is_given else 0.0
    links_mw = [(_limit_mw(link), abs(link.loss_mw)) for link in grid.links]
    either_way = sum((mw if isfinite(mw) else most_mw + rated_mw) + loss_mw for mw, loss_mw in links_mw)
    return most_mw + either_way + injected_mw


def traders(grid: Grid) -> list[tuple[Unit, Unit]]:
    """The pairs of which one can give without limit and the other take without limit."""
    sellers = [unit for unit in grid.units if unit.max_mw == inf]
    buyers = [unit for unit in grid.units if unit.min_mw == -inf]
    return [(seller, buyer) for seller in sellers for buyer in buyers if seller is not buyer]


def refuse_endless_trade(problem: Problem) -> None:
    """The limits that stand in for none would hide it, and their size would pass for an optimum."""
    grid = problem.grid
    pairs = [pair for pair in traders(grid) if pair[0].cost.prices[-1] < pair[1].cost.prices[0]]
    if not pairs or problem.study.options.model.dispatch == "given":
        return
    # A direction in which to go on for ever: only what has no limit may move.
    existing = [branch for branch in grid.branches if branch.candidate is None]
    island = island_labels(len(grid.buses), ((branch.from_bus, branch.to_bus) for branch in existing))
    bridges = [b for b in grid.branches if island[b.from_bus] != island[b.to_bus] and _limit_mw(b) == inf]
    moves = [({u.bus: 1.0}, u.cost.prices[-1]) for u in grid.units if u.max_mw == inf]
    moves += [({u.bus: -1.0}, -u.cost.prices[0]) for u in grid.units if u.min_mw == -inf]
    moves += [({b.from_bus: -way, b.to_bus: way}, 0.0) for b in bridges for way in (1.0, -1.0)]
    for link in grid.links:
        for way, limit_mw, price in (
            (1, link.max_mw, link.cost.prices[-1]),
            (-1, -link.min_mw, -link.cost.prices[0]),
        ):
            if limit_mw == inf and link.from_bus != link.to_bus:
                moves.append(({link.from_bus: -way, link.to_bus: way * (1 - link.loss_share)}, price))
    if _gains_without_end(len(grid.buses), existing, moves):
        seller, buyer = max(pairs, key=lambda pair: pair[1].cost.prices[0] - pair[0].cost.prices[-1])
        raise InputError(
            f"the cost has no lower limit: {seller.name} can sell any amount to {buyer.name} at a profit",
            remedy="Give them min_p_mw and max_p_mw, or rate the branches between them.",
        )


def _gains_without_end(
    size: int, branches: list[Branch], moves: list[tuple[dict[int, float], float]]
) -> bool:
    """Whether some mix of moves, each given as injections by bus and a price, pays and loads no limit."""
    entries = [(value, bus, n) for n, (move, _) in enumerate(moves) for bus, value in move.items()]
    values, buses, columns = zip(*entries, strict=True)
    injections = coo_array((values, (buses, columns)), shape=(size, len(moves)))
    ends = np.array([(branch.from_bus, branch.to_bus) for branch in branches], dtype=int).ravel()
    rows = np.repeat(np.arange(len(branches)), 2)
    across = csr_array((np.tile([1.0, -1.0], len(branches)), (rows, ends)), shape=(len(branches), size))
    outflows = across.T @ across.multiply(np.array([1 / (b.x_pu * b.tap) for b in branches])[:, None])
    limited = across[np.flatnonzero([_limit_mw(branch) < inf for branch in branches])]
    matrix = vstack(
        [hstack([injections, -outflows]), hstack([csr_array((limited.shape[0], len(moves))), limited])]
    )
    answer = linprog(
        [price for _, price in moves] + [0.0] * size,
        A_eq=matrix,
        b_eq=np.zeros(matrix.shape[0]),
        bounds=[(0, 1)] * len(moves) + [(None, None)] * size,
    )
    return bool(answer.status == 0 and answer.fun < -1e-7)


def _limit_mw(circuit: Branch | Link) -> float:
    if isinstance(circuit, Link):
        return max(circuit.max_mw, -circuit.min_mw)
    span_rad = max(circuit.max_angle_rad - circuit.shift_rad, circuit.shift_rad - circuit.min_angle_rad)
    return min(circuit.rating_mva, BASE_MVA * span_rad / abs(circuit.x_pu * circuit.tap))
