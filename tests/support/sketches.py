"""Small 100 kV nets whose answers can be worked out on paper."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd

import tepplat

_empty = cache(pp.create_empty_network)


def sketch(*corridors, price=20.0, **slack):
    """Lines between the given pairs of buses 1 to 5, and a slack at bus 1."""
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 5, 100.0, index=range(1, 6), min_vm_pu=0.9, max_vm_pu=1.1)
    limits = {"min_p_mw": -500.0, "max_p_mw": 500.0, "min_q_mvar": -500.0, "max_q_mvar": 500.0}
    pp.create_ext_grid(net, 1, index=7, **limits | slack)
    if price:
        pp.create_poly_cost(net, 7, "ext_grid", price)
    for ends in corridors:
        join(net, *ends)
    return net


def join(net, start, end, mva=100.0, x_pu=0.02, **more):
    return pp.create_line_from_parameters(
        net, start, end, 1, 0, 100 * x_pu, 0, mva / 3**0.5 / 100, max_loading_percent=100.0, **more
    )


def circuits(*corridors, **columns):
    """Candidates named like `2-3`, at 1,000 a year."""
    usual = {"x_pu": 0.02, "rating_mva": 100.0, "annual_cost": 1000.0}
    return pd.DataFrame(
        {"name": f"{start}-{end}", "from_bus": start, "to_bus": end} | usual | columns
        for start, end in corridors
    )


def planned(net, checks=None, **arguments):
    """An exact plan, with only the checks that are named."""
    checks = {"ac": {"enabled": False}} | (checks or {})
    return tepplat.plan(net, solver={"workers": 1, "gap": 1e-9}, checks=checks, **arguments)


def hourly_cost(result):
    return (result.objective - result.plan.annual_cost.sum()) / 8760


def built(result):
    assert result.has_plan, result.infeasibility["message"]
    return dict(zip(result.plan.name, result.plan["count"], strict=True))


def levels(**profiles):
    return pd.DataFrame(profiles)
