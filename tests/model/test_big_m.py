"""No big-M cuts off a real operating point."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import linprog

import tepplat
from support.random_studies import random_toy
from tepplat.grid.elements import Branch, Bus, Grid
from tepplat.model.angle_bounds import AngleBounds


@pytest.mark.parametrize("seed", range(40))
def test_open_branches_never_need_more_than_their_bound(seed):
    """Any angles that the closed branches allow can be turned, island by island, to fit all the bounds."""
    rng = np.random.default_rng(seed)
    count = 7
    ends = [rng.choice(count, 2, replace=False) for _ in range(11)]
    shifts = rng.choice([0, 0, 0.2, np.radians(150)], len(ends)) * (seed % 2)
    branches = tuple(
        Branch(f"b{n}", f"b{n}", int(a), int(b), 0.1, shift_rad=shift, candidate=None if n < 4 else f"c{n}")
        for n, ((a, b), shift) in enumerate(zip(ends, shifts, strict=True))
    )
    grid = Grid(tuple(Bus(str(n), 230, 0.9, 1.1) for n in range(count)), branches, (), (), (), (), (), (), {})
    spans = rng.uniform(0.1, 1, len(ends))
    lost = rng.random(len(ends)) < 0.15
    bounds = AngleBounds(grid, spans).when_open(lost)
    incidence = np.zeros((len(ends), count))
    incidence[np.arange(len(ends))[:, None], np.array(ends)] = 1, -1

    def within(rows, limits):
        return {
            "A_ub": np.vstack([incidence[rows], -incidence[rows]]),
            "b_ub": np.concatenate([limits[rows] + shifts[rows], limits[rows] - shifts[rows]]) + 1e-9,
            "bounds": (-100, 100),
        }

    for _ in range(5):
        closed = ~lost & ((np.arange(len(ends)) < 4) | (rng.random(len(ends)) < 0.4))
        extreme = linprog(rng.normal(size=count), **within(closed, spans))
        if extreme.status == 0:
            same_flows = {"A_eq": incidence[closed], "b_eq": incidence[closed] @ extreme.x}
            assert linprog(np.zeros(count), **within(~closed, bounds), **same_flows).status == 0


@pytest.mark.parametrize("seed", range(2))
def test_unrated_branches(seed):
    toy = random_toy(seed, isolated=1, candidates=3, states=2)
    study = toy.study()
    study.net.line.loc[[0, 2], "max_i_ka"] = np.nan
    unrated = replace(
        toy, lines=[(*line[:3], 1e5 if n in (0, 2) else line[3]) for n, line in enumerate(toy.lines)]
    )
    assert tepplat.plan(study).objective == pytest.approx(min(map(unrated.cost, unrated.plans())))


def test_an_unbuilt_candidate_across_a_phase_shifter_changes_nothing():
    toy = random_toy(1, states=2)
    with_candidates, without = toy.study(), replace(toy, candidates=[]).study()
    for study in (with_candidates, without):
        pp.create_transformer_from_parameters(study.net, 0, 2, 100, 230, 230, 0.1, 20, 0, 0, shift_degree=12)
    assert tepplat.validate(with_candidates).objective == pytest.approx(tepplat.validate(without).objective)
