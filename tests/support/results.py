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


def awkward_result():
    """A result with `AWKWARD_NAMES` wherever a user's text can stand."""
    names, base = AWKWARD_NAMES, two_stage_result()
    net = copy.deepcopy(base.nets.stages[-1])
    net.bus["name"] = names[1:4]
    return replace(
        base,
        name=names[1] + names[3],
        currency=names[2],
        bus_ids="name",
        plan=base.plan.iloc[[0] * len(names)].assign(name=names, from_bus=names).reset_index(drop=True),
        warnings=names,
        checks={"ac": {"passed": True, "headline": " ".join(names)}},
        tables={"names": pd.DataFrame({"name": names, names[0]: range(len(names))})},
        charts=[Chart(names[1], "bar", "names", "name", names[0], "name", {names[1]: 1.0})],
        nets=replace(base.nets, stages=(net, net)),
    )
