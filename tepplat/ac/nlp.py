"""The equations of the optimal power flow, compiled for Ipopt once for each shape of grid.

Every number is a parameter or a bound, so other states, outages and objectives reuse the compiled problem.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0,
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 0,
}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_one_at_a_time = threading.Lock()  # Ipopt's linear solver isn't safe in threads


@dataclass(frozen=True)
class Shape:
    """What is connected to what. `ties` are the places of the entries of further linear constraints."""

    is_dc: bool
    nodes: int
    from_node: tuple[int, ...]
    to_node: tuple[int, ...]
    rated: tuple[int, ...]  # among the from ends, then the to ends
    unit_node: tuple[int, ...]
    load_node: tuple[int, ...]
    ties: tuple[tuple[int, int], ...] = ()


def variable_sizes(nodes: int, units: int, loads: int) -> dict[str, int]:
    """`shed` is a share of each load, and `growth` a share of all that grow."""
    at_nodes = dict.fromkeys(("va", "vm", "q_added", "q_removed", "spill"), nodes)
    return at_nodes | {"p": units, "q": units, "shed": loads, "growth": 1}


@dataclass(frozen=True)
class Optimum:
    """Values, and multipliers: by how much the objective would fall if a bound rose by one."""

    values: Arrays
    bound_multipliers: Arrays
    multipliers: Arrays


class _Symbols(dict[str, Any]):
    """Named parts of one casadi vector."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        import casadi

        self.sizes = dict(sizes)
        self.vector = casadi.MX.sym("vector", sum(sizes.values()))
        offsets = [0, *np.cumsum(list(sizes.values())).tolist()]
        self.update(zip(sizes, casadi.vertsplit(self.vector, offsets), strict=True))


def _join(sizes: Mapping[str, int], parts: Mapping[str, Any]) -> np.ndarray:
    return np.concatenate([np.broadcast_to(parts.get(name, 0.0), size) for name, size in sizes.items()])


def _split(sizes: Mapping[str, int], vector: Any) -> Arrays:
    parts = np.split(np.asarray(vector).ravel(), np.cumsum(list(sizes.values()))[:-1])
    return dict(zip(sizes, parts, strict=True))


def _gather(places: Any, size: int) -> Any:
    """The matrix that picks the given places out of a vector. Its transpose sums into them."""
    import casadi

    count = len(places)
    return casadi.DM(casadi.Sparsity.triplet(count, size, list(range(count)), list(places)), 1)


class Nlp:
    """Minimise `price . x + weight . (x - target)^2` subject to the power flow, ratings and ties."""

    def __init__(self, shape: Shape) -> None:
        import casadi

        ends, units, loads = 2 * len(shape.from_node), len(shape.unit_node), len(shape.load_node)
        x = _Symbols(variable_sizes(shape.nodes, units, loads))
        by_node = ("shunt", "fixed", "current_share", "impedance_share")
        data = _Symbols(
            {f"{name}_{part}": shape.nodes for name in by_node for part in "pq"}
            | dict.fromkeys(("g_self", "b_self", "g_across", "b_across", "dc_slope", "dc_shift"), ends)
            | dict.fromkeys(("load_p", "load_q", "grows"), loads)
            | dict.fromkeys(("price", "weight", "target"), x.vector.numel())
            | {
                "regulates": units,
                "per_rating": len(shape.rated),
                "by_current": len(shape.rated),
                "ties": len(shape.ties),
            }
        )
        rows = _network(shape, x, data)
        tie_rows, tie_columns = zip(*shape.ties, strict=True) if shape.ties else ((), ())
        terms = data["ties"] * (_gather(tie_columns, x.vector.numel()) @ x.vector)
        rows["ties"] = _gather(tie_rows, max(tie_rows, default=-1) + 1).T @ terms
        deviation = x.vector - data["target"]
        objective = casadi.dot(data["price"], x.vector) + casadi.dot(data["weight"], deviation**2)
        constraints = casadi.densify(casadi.vertcat(*rows.values()))
        problem = {"x": x.vector, "p": data.vector, "f": objective, "g": constraints}
        options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = casadi.nlpsol("opf", "ipopt", problem, options | {"inputs_check": False})
        self._variables, self._data = x.sizes, data.sizes
        self._rows = {name: row.numel() for name, row in rows.items()}

    def solve(
        self, data: Arrays, start: Arrays, bounds: Arrays, row_bounds: Arrays, **objective: Mapping[str, Any]
    ) -> Optimum | None:
        """A local optimum, or None. Bounds have two rows, and variables without any are held at zero."""
        numbers = data | {name: _join(self._variables, terms) for name, terms in objective.items()}
        limits = {
            f"{side}b{kind}": _join(sizes, {name: both[row] for name, both in given.items()})
            for kind, sizes, given in (("x", self._variables, bounds), ("g", self._rows, row_bounds))
            for row, side in enumerate("lu")
        }
        with _one_at_a_time:
            found = self._solver(x0=_join(self._variables, start), p=_join(self._data, numbers), **limits)
            status = self._solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how casadi passes on Ctrl-C
            raise KeyboardInterrupt
        if status not in _SOLVED:
            return None
        values, multipliers = (_split(self._variables, found[name]) for name in ("x", "lam_x"))
        return Optimum(values, multipliers, _split(self._rows, found["lam_g"]))


def _network(shape: Shape, x: _Symbols, data: _Symbols) -> dict[str, Any]:
    """The balance of each node, and the loading of each rated end."""
    import casadi

    here = _gather(shape.from_node + shape.to_node, shape.nodes)
    there = _gather(shape.to_node + shape.from_node, shape.nodes)
    angle, vm = (here - there) @ x["va"], x["vm"]
    vm_here = here @ vm
    if shape.is_dc:
        flows = {"p": data["dc_slope"] * (angle - data["dc_shift"])}
    else:
        product, cos, sin = vm_here * (there @ vm), casadi.cos(angle), casadi.sin(angle)
        flows = {
            "p": data["g_self"] * vm_here**2 + product * (data["g_across"] * cos + data["b_across"] * sin),
            "q": -data["b_self"] * vm_here**2 + product * (data["g_across"] * sin - data["b_across"] * cos),
        }
    of_units, of_loads = _gather(shape.unit_node, shape.nodes).T, _gather(shape.load_node, shape.nodes).T
    level = 1 - x["shed"] + data["grows"] * x["growth"]
    relief = {"p": -x["spill"], "q": x["q_added"] - x["q_removed"]}
    rows = {}
    for part, flow in flows.items():
        demand = data[f"fixed_{part}"] + of_loads @ (data[f"load_{part}"] * level)
        demand -= of_units @ ((1 - data["regulates"]) * x[part])
        factor = 1 + data[f"current_share_{part}"] * (vm - 1) + data[f"impedance_share_{part}"] * (vm**2 - 1)
        drawn = here.T @ flow + data[f"shunt_{part}"] * vm**2 + demand * factor
        rows[part] = drawn - of_units @ (data["regulates"] * x[part]) - relief[part]
    rated = _gather(shape.rated, here.size1())
    carried = sum((data["per_rating"] * (rated @ flow)) ** 2 for flow in flows.values())
    return rows | {"loading": carried - data["by_current"] * ((rated @ vm_here) ** 2 - 1)}


compiled = lru_cache(maxsize=8)(Nlp)
