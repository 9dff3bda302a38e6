"""Hand-made results, for testing what is done with one without solving anything."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from tepplat import Result
from tepplat.extend.reports import Chart
from tepplat.grid.state_nets import StateNets

#: Names that mean something to a spreadsheet, a browser, plotly, rich or a terminal.
AWKWARD_NAMES = [
    "=1+1",
    "</script><b id='from-a-name'>x</b>",
    "[bold red]x[/] :smile:",
    "clear\x1b[2J",
    'a,"b"\nc',
    "007",
    "NA",
    "Åre – 東京",  # noqa: RUF001
]


@cache
def _stages():
    first = pp.create_empty_network()
    pp.create_buses(first, 3, vn_kv=110, index=[2, 5, 9], name=["north", "south", "east"])
    pp.create_ext_grid(first, 2)
    pp.create_load(first, 9, p_mw=10)
    pp.create_lines(first, [2, 5], [5, 9], 10, "149-AL1/24-ST1A 110.0", candidate=[None, "south-east"])
    second = copy.deepcopy(first)
    pp.create_line(second, 2, 9, 15, "149-AL1/24-ST1A 110.0", candidate="north-east")
    pp.create_sgen(second, 5, p_mw=0, candidate="wind")
    return first, second


def two_stage_result(**changes):
    """Three buses, two stages of two states each, a failed check and a formulation with charts."""
    states = pd.DataFrame(
        {
            "scenario": "1",
            "period": ["peak", "rest"] * 2,
            "probability": 1.0,
            "hours": [760.0, 8000.0] * 2,
            "stage": [0, 0, 1, 1],
            "year": [2030, 2030, 2035, 2035],
        }
    ).rename_axis("state")
    load_mw = [70.0, 20.0, 40.0, 60.0]
    setpoints = pd.DataFrame(
        {"load:0:p_mw": load_mw, "sgen:0:p_mw": [np.nan, np.nan, 1 / 3, 5]}, states.index
    )
    plan = {
        "name": ["south-east", "north-east", "wind"],
        "kind": ["line", "line", "plant"],
        "count": pd.array([1, 1, None], dtype="Int64"),
        "capacity_mw": [np.nan, np.nan, 12.5],
        "year": [2030, 2035, 2035],
        "from_bus": [5, 2, 5],
        "to_bus": pd.array([9, 9, None], dtype=object),
        "annual_cost": [1e5, 1.5e5, 1.25e6],
    }
    flows = {
        "state": [0, 0, 3, 3, 3],
        "branch": [
            "line:0",
            "candidate:south-east",
            "line:0",
            "candidate:south-east",
            "candidate:north-east",
        ],
        "loading_percent": [100.0, 78.0, 25.0, 30.0, 40.0],
    }
    violations = {
        "state": [0, 0, 3],
        "element": ["line:0", "bus:9", "line:0"],
        "limit": ["loading_percent", "min_vm_pu", "loading_percent"],
        "value": [112.0, 0.93, 101.0],
        "bound": [100.0, 0.95, 100.0],
        "excess": [12.0, 0.02, 1.0],
    }
    result = Result(
        name="three buses",
        status="optimal",
        objective=5e6,
        bound=4.998e6,
        gap=0.0004,
        costs={"investment": 1.5e6, "operation": 3.5e6, "shedding": 0.0},
        plan=pd.DataFrame(plan),
        currency="EUR",
        present_value=True,
        formulations={"margin": {"headline": "keeps 12 MW spare", "spare_mw": 12.0}},
        checks={"ac": {"passed": False, "headline": "2 of 4 states fail", "failed": 2}},
        solver={"method": "extensive", "nodes": 3},
        warnings=["The costs are synthetic."],
        timings={"total": 1.5},
        versions={"tepplat": "0.1.0"},
        tables={
            "states": states.assign(load_mw=load_mw, shed_mw=0.0).reset_index(),
            "flows": pd.DataFrame(flows),
            "convergence": pd.DataFrame(
                {"time_s": [0.1, 0.5, 1], "objective": [np.nan, 6e6, 5e6], "bound": [-np.inf, 4e6, 4.998e6]}
            ),
            "ac_violations": pd.DataFrame(violations),
            "margin_spare": states.assign(spare_mw=[12.0, 50, 30, 20]).reset_index(),
        },
        charts=[
            Chart("Spare capacity", "bar", "margin_spare", "period", "spare_mw", "year", {"floor": 10.0}),
            Chart("Hours by spare capacity", "histogram", "margin_spare", "spare_mw", "hours"),
        ],
        nets=StateNets(_stages(), states, setpoints),
    )
    return replace(result, **changes)


def appraised_result(**summary):
    """The same with what the benefits analysis adds: one project is needed, one pays, and one doesn't."""
    nan, base = np.nan, two_stage_result()
    rows = {
        "projects": (
            "name annual_cost cost take_out_benefit put_in_benefit benefit_cost_ratio needed needed_for",
            ("south-east", 1e5, 4e5, nan, 2e6, nan, True, "70 MW are unserved in state 0."),
            ("north-east", 1.5e5, 3e5, 7.5e6, 8e6, 25.0, False, None),
            ("wind", 1.25e6, 8e5, 6e5, nan, 0.75, False, None),
        ),
        "effects": (
            "name effect without with change",
            ("north-east", "shed_mwh", 900.0, 0.0, -900.0),
            ("north-east", "loss_mwh", 0.0, 0.0, 0.0),
            ("wind", "atc.mean_atc_mw", 10.0, 12.5, 2.5),
        ),
        "unbuilt": (
            "name amount annual_cost cost benefit break_even_annual_cost",
            ("north-south", "1 circuit", 5e4, 2e5, 1.8e5, 4.5e4),
            ("solar", "50 MW", 1e6, 4e6, nan, nan),
        ),
        "parties": (
            "zone consumers producers storage congestion_rent total",
            ("coast", 8e7, -1e6, 0.0, -5e6, 7.4e7),
            ("hills", 0.0, 2e5, 0.0, 0.0, 2e5),
        ),
        "scenarios": (
            "scenario stage year probability saving",
            ("1", 0, 2030, 1.0, -4e4),
            ("1", 1, 2035, 1.0, 9e6),
        ),
        "branches": (
            "case branch from_bus to_bus max_loading_percent congested_hours rent",
            ("before", "line:0", 2, 5, 100.0, 8000.0, 3e6),
            ("before", "line:0#2", 5, 2, 100.0, 8000.0, 3e6),
            ("after", "line:0", 2, 5, 100.0, 760.0, 1e6),
            ("after", "candidate:south-east", 5, 9, 30.0, 0.0, 0.0),
            ("after", "candidate:north-east", 2, 9, 80.0, 0.0, nan),
        ),
        "buses": (
            "case bus mean_price_per_mwh",
            *(("before", bus, price) for bus, price in ((9, 900.0), (5, 400.0), (2, 20.0))),
            *(("after", bus, price) for bus, price in ((9, 30.0), (5, nan), (2, 20.0))),
        ),
        "prices": (
            "case hours price_per_mwh",
            ("before", 760.0, 5000.0),
            ("before", 8760.0, 40.0),
            ("after", 8760.0, 30.0),
        ),
        "energy": (
            "case load_mwh shed_mwh curtailed_mwh loss_mwh",
            ("before", 5e5, 900.0, 0.0, 0.0),
            ("after", 5e5, 0.0, 0.0, 0.0),
        ),
    }
    tables = {
        f"benefits_{name}": pd.DataFrame(own, columns=head.split()) for name, (head, *own) in rows.items()
    }
    tables["benefits_projects"] = tables["benefits_projects"].astype({"needed": "boolean"})
    found = {
        "headline": "it pays",
        "reference_objective": 77_712_345.0,
        "saving": 72_712_345.0,
        "scope": None,
    }
    found |= {"states": 4, "state_count": 4} | summary
    return replace(base, tables=base.tables | tables, analyses={"benefits": found})


def awkward_result():
    """A result with `AWKWARD_NAMES` wherever a user's text can stand."""
    names, base = AWKWARD_NAMES, two_stage_result()
    net = copy.deepcopy(base.nets.stages[-1])
    net.bus["name"] = names[1:4]
    appraised = appraised_result(scope=names[1])
    texts = ["name", "zone", "scenario", "needed_for", "amount", "effect", "from_bus", "bus"]
    benefits = {
        key: table.assign(
            **{column: names[1 : len(table) + 1] for column in table.columns.intersection(texts)}
        )
        for key, table in appraised.tables.items()
        if key.startswith("benefits_")
    }
    return replace(
        base,
        name=names[1] + names[3],
        currency=names[2],
        bus_ids="name",
        plan=base.plan.iloc[[0] * len(names)].assign(name=names, from_bus=names).reset_index(drop=True),
        warnings=names,
        checks={"ac": {"passed": True, "headline": " ".join(names)}},
        tables={"names": pd.DataFrame({"name": names, names[0]: range(len(names))})} | benefits,
        analyses=appraised.analyses,
        charts=[Chart(names[1], "bar", "names", "name", names[0], "name", {names[1]: 1.0})],
        nets=replace(base.nets, stages=(net, net)),
    )
