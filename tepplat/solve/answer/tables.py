"""A solution's values as the long tables of a result."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tepplat.grid.elements import Branch, Link, Shunt
from tepplat.model.problem import Problem

_NOISE_MW = 1e-6


def state_tables(
    problem: Problem,
    built: pd.DataFrame,
    values: Mapping[str, pd.DataFrame],
    state_costs: pd.DataFrame,
    scenario_costs: pd.Series,
) -> dict[str, pd.DataFrame]:
    grid = problem.grid
    bus_names = _bus_labels(problem)
    output, available = values["unit_mw"].to_numpy(), values["available_mw"].to_numpy()
    is_weather = np.array([unit.profile is not None for unit in grid.units], dtype=bool)
    states = problem.states.assign(
        cost_per_h=state_costs.sum(axis=1),
        load_mw=values["load_mw"].sum(axis=1) + values["shed_mw"].sum(axis=1),
        shed_mw=_cleaned(values["shed_mw"].to_numpy()).sum(axis=1),
        curtailed_mw=_cleaned(available - output)[:, is_weather].sum(axis=1),
    )
    units = {"unit": [u.name for u in grid.units], "bus": [bus_names[u.bus] for u in grid.units]}
    loads = {"load": [load.name for load in grid.loads], "bus": [bus_names[load.bus] for load in grid.loads]}
    shedding = _long(loads, shed_mw=values["shed_mw"].to_numpy())
    labels = {problem.study.bus_label(index): position for index, position in grid.bus_position.items()}
    prices = values["price_per_mwh"].to_numpy()[:, list(labels.values())]
    probability = problem.scenarios.groupby("scenario", sort=False)["probability"].first()
    return {
        "states": states.reset_index(),
        "dispatch": _long(
            units, p_mw=output, available_mw=np.where(np.isfinite(available), available, np.nan)
        ),
        "flows": _flows(problem, built, values, bus_names),
        "prices": _long({"bus": list(labels)}, price_per_mwh=prices),
        "shedding": shedding[shedding["shed_mw"] > _NOISE_MW].reset_index(drop=True),
        "scenarios": probability.to_frame().assign(cost=scenario_costs).reset_index(),
    }


def in_service(
    problem: Problem, built: pd.DataFrame, circuits: tuple[Branch | Link | Shunt, ...]
) -> np.ndarray:
    """Whether each circuit exists or is built, with a row a state."""
    is_there = np.ones((len(built), len(circuits)), dtype=bool)
    for position, circuit in enumerate(circuits):
        if circuit.candidate is not None:
            is_there[:, position] = built[f"candidate:{circuit.candidate}"] >= circuit.circuit - 0.5
    return is_there[problem.states["stage"]]


def _flows(
    problem: Problem, built: pd.DataFrame, values: Mapping[str, pd.DataFrame], bus_names: list
) -> pd.DataFrame:
    grid = problem.grid
    circuits: tuple[Branch | Link, ...] = (*grid.branches, *grid.links)
    flows = np.hstack([values["flow_mw"], values["link_mw"]])
    ratings = np.array([b.rating_mva for b in grid.branches] + [max(k.max_mw, -k.min_mw) for k in grid.links])
    ratings = np.where(np.isfinite(ratings) & (ratings > 0), ratings, np.nan)
    table = _long(
        {
            "branch": [circuit.name for circuit in circuits],
            "from_bus": [bus_names[circuit.from_bus] for circuit in circuits],
            "to_bus": [bus_names[circuit.to_bus] for circuit in circuits],
        },
        p_mw=flows,
        rating_mva=np.broadcast_to(ratings, flows.shape),
        loading_percent=100 * np.abs(flows) / ratings,
    )
    return table[in_service(problem, built, circuits).ravel()].reset_index(drop=True)


def _bus_labels(problem: Problem) -> list:
    """As the study refers to buses; a node that an element adds has its own name."""
    labels: list = [bus.name for bus in problem.grid.buses]
    for index, position in problem.grid.bus_position.items():
        if str(label := problem.study.bus_label(index)) == labels[position]:
            labels[position] = label
    return labels


def _long(labels: dict[str, list], **columns: np.ndarray) -> pd.DataFrame:
    """A row for each state and element, from matrices of states by elements."""
    states, count = next(iter(columns.values())).shape
    repeated = {
        name: np.tile(pd.Series(own, dtype=None if own else object), states) for name, own in labels.items()
    }
    flat = {name: matrix.ravel() + 0.0 for name, matrix in columns.items()}
    return pd.DataFrame({"state": np.repeat(np.arange(states), count), **repeated, **flat})


def _cleaned(values_mw: np.ndarray) -> np.ndarray:
    return np.where(values_mw > _NOISE_MW, values_mw, 0.0)
