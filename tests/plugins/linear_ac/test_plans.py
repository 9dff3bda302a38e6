"""Switched circuits, against the same grid with each plan or outage built into the net itself."""

from copy import deepcopy
from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import tepplat
from plugins.linear_ac.studies import BOTH, add_circuit, add_gen, empty_grid, radial, study_of, with_plugin
from tepplat.grid.build import build_grid
from tepplat.model.outage import Outage
from tepplat.model.problem import Problem
from tepplat.solve.compile.program import compile_problem
from tepplat.solve.dispatch.evaluator import Evaluator
from tepplat.workers import Workers

STATES = pd.DataFrame({"load": [0.5, 1.0], "hours": [6000.0, 2760.0]})


def random_case(seed):
    """A congested ring, and two buses with a charged line and a capacitor that only a candidate energises."""
    rng = np.random.default_rng(seed)

    def design(start, end, **more):
        x_pu = round(rng.uniform(0.08, 0.3), 2)
        drawn = {"x_pu": x_pu, "r_pu": x_pu / 8, "b_pu": 0.04, "rating_mva": float(rng.integers(50, 90))}
        return {"from_bus": start, "to_bus": end, "tap": 1.0, "shift_degree": 0.0, **drawn, **more}

    net = empty_grid(6)
    add_gen(net, 2, 60.0, max_q_mvar=40.0)
    ring = [design(bus, (bus + 1) % 4) for bus in range(4)]
    for circuit in (*ring, design(4, 5)):
        add_circuit(net, **circuit)
    load_mw = rng.uniform([40, 40, 40, 10], [80, 80, 80, 30])
    pp.create_loads(net, [1, 2, 3, 5], load_mw, 0.3 * load_mw)
    pp.create_shunt(net, 5, q_mvar=-5.0)
    circuits = [ring[0], design(0, 2, b_pu=0.0, tap=1.02, shift_degree=-3.0), design(3, 4, b_pu=0.25)]
    costs = rng.uniform(5e5, 6e6, 3)
    candidates = [
        {**circuit, "name": f"c{number}", "annual_cost": costs[number], "max_count": 1 + (number == 1)}
        for number, circuit in enumerate(circuits)
    ]
    return net, circuits, candidates


def built(net, circuits, counts):
    net = deepcopy(net)
    for circuit, count in zip(circuits, counts, strict=True):
        for _ in range(count):
            add_circuit(net, **circuit)
    return net


def hourly_costs(study, grid, outages=()):
    """Returns a function from circuit counts to the cost an hour of each state under each outage."""
    program = compile_problem(Problem(study, grid, study.scenarios, study.physics(), outages=tuple(outages)))
    evaluator = Evaluator(program, Workers(1))

    def costs(counts=()):
        parts = [
            count > k for count, c in zip(counts, grid.candidates, strict=True) for k in range(c.max_count)
        ]
        return evaluator.true_costs(np.array([parts], dtype=float))

    return costs


def as_existing(grid, counts, lost=()):
    """The grid with a plan's circuits as plain branches, and no trace of the others or of what is lost."""
    built_count = {candidate.name: count for candidate, count in zip(grid.candidates, counts, strict=True)}
    branches = [
        replace(branch, candidate=None)
        for branch in grid.branches
        if branch.circuit <= built_count.get(branch.candidate, np.inf) and branch.asset not in lost
    ]
    units = [unit for unit in grid.units if unit.name not in lost]
    return replace(grid, branches=tuple(branches), units=tuple(units), candidates=())


@pytest.mark.parametrize(
    ("physics", "seed"),
    [
        ("linear-ac", 0),
        ("pwl-ac", 1),
        *(pytest.param(physics, seed, marks=pytest.mark.slow) for physics in BOTH for seed in range(2, 8)),
    ],
)
def test_every_plan_costs_what_it_does_once_built_and_each_method_finds_the_best(physics, seed):
    net, circuits, candidates = random_case(seed)
    study = study_of(net, physics, candidates=candidates, scenarios=STATES)
    grid = build_grid(study)
    switched, totals = hourly_costs(study, grid), {}
    for counts in product(range(2), range(3), range(2)):
        hourly = hourly_costs(study, as_existing(grid, counts))()
        assert switched(counts) == pytest.approx(hourly, rel=1e-6)
        totals[counts] = STATES.hours @ hourly + np.dot(counts, [c["annual_cost"] for c in candidates])
    best = min(totals, key=totals.get)
    assert any(best) and np.isfinite(totals[0, 0, 0])
    for method in ("extensive", "decomposition"):
        result = tepplat.plan(study.with_overrides({"solver.method": method}))
        assert (result.status, result.objective) == ("optimal", pytest.approx(totals[best], rel=1e-6))
    in_the_net = tepplat.validate(study_of(built(net, circuits, best), physics, scenarios=STATES))
    assert in_the_net.objective + result.costs["investment"] == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize("physics", BOTH)
def test_what_is_lost_has_no_effect_at_all(physics):
    net, _, candidates = random_case(3)
    study = study_of(net, physics, candidates=candidates)
    grid, counts = build_grid(study), (1, 2, 1)
    lost = ["line:0", "line:2", "line:4", "candidate:c0", "candidate:c1", "candidate:c2", "gen:1"]
    switched = hourly_costs(study, grid, [Outage((name,), 0.01) for name in lost])(counts)
    removed = [hourly_costs(study, as_existing(grid, counts, [name]))().item() for name in ("", *lost)]
    # Twins that can be lost apart are relaxed apart, which leaves them a little more room.
    assert switched == pytest.approx(removed, rel=1e-6 if physics == "linear-ac" else 1e-3)


def test_an_emergency_rating_holds_only_in_its_outage():
    net = radial(300.0, x_pu=0.1, rating_mva=100.0)
    add_circuit(net, 0, 1, 0.1, rating_mva=100.0)
    plugin = with_plugin(outages=lambda self, grid: [Outage(("line:0",), 0.5, rating_factor=1.3)])
    result = tepplat.validate(study_of(net, "linear-ac", **plugin))
    served_mw = result.costs["operation"] / 10 / 8760
    assert served_mw == pytest.approx((200 + 130) / 2, rel=0.007)


def test_the_exact_form_plans_as_its_relaxation_does_where_that_is_on_the_curves():
    net = radial(150.0, 20.0, x_pu=0.1, r_pu=0.02, b_pu=0.05, rating_mva=100.0)
    candidates = [{"name": "twin", "from_bus": 0, "to_bus": 1, "like": "line:0", "annual_cost": 1e6}]
    candidates.append({**candidates[0], "name": "dear", "annual_cost": 2e6, "from_bus": 1, "to_bus": 0})
    relaxed, exact = (
        tepplat.plan(study_of(net, "pwl-ac", candidates=candidates, options={"exact": e}))
        for e in (False, True)
    )
    assert relaxed.formulations["pwl-ac"]["states_off_curves"] == 0
    assert list(exact.plan.name) == list(relaxed.plan.name) == ["twin"]
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(relaxed.objective, rel=1e-7))


@pytest.mark.parametrize("physics", BOTH)
def test_capacitors_are_built_when_the_voltage_needs_them(physics):
    net = radial(100.0, 95.0, x_pu=0.2, r_pu=0.01)
    banks = [
        {"name": "bank", "kind": "shunt", "from_bus": 1, "q_mvar": -25.0, "max_count": 5, "annual_cost": 1e6}
    ]
    result = tepplat.plan(study_of(net, physics, candidates=banks, model={"load_shedding": False}))
    assert result.plan["count"].tolist() == [3]

    def lowest_pu(net):
        pp.runpp(net, numba=False, lightsim2grid=False)
        return net.res_bus.vm_pu.min()

    planned = result.net()
    planned.gen["vm_pu"] = 1.05
    assert lowest_pu(planned) >= 0.95
    planned.shunt.loc[planned.shunt.index[0], "in_service"] = False
    assert lowest_pu(planned) < 0.95


def test_a_plant_gives_reactive_power_in_proportion_to_its_size():
    net = radial(100.0, 80.0, x_pu=0.2)
    plant = {
        "name": "p",
        "bus": 1,
        "max_mw": 200,
        "annual_cost_per_mw": 1e3,
        "marginal_cost": 99,
        "power_factor": 0.8,
    }
    result = tepplat.plan(study_of(net, "linear-ac", plants=pd.DataFrame([plant])))
    # The line brings 50 Mvar, and each MW of plant 0.75.
    assert result.plan.capacity_mw.item() == pytest.approx(30 / 0.75)
