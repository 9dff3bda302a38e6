"""Small grids in which voltages, reactive power and MVA limits decide the plan."""

from copy import deepcopy
from functools import cache
from math import hypot, pi, sqrt

import pandapower as pp
import pandas as pd

import tepplat
from tepplat.plugin import Formulation, hookimpl

KV = 230.0
OHMS = KV**2 / 100
BOTH = ("linear-ac", "pwl-ac")


@cache
def _empty_net():
    return pp.create_empty_network(sn_mva=100)


def empty_grid(bus_count, max_q_mvar=500.0):
    """Buses at 0.95 to 1.05 pu, and a generator at the first that sells for 10."""
    net = deepcopy(_empty_net())
    pp.create_buses(net, bus_count, KV, min_vm_pu=0.95, max_vm_pu=1.05)
    add_gen(net, 0, 10.0, max_q_mvar=max_q_mvar, slack=True)
    return net


def add_gen(net, bus, price, max_q_mvar, slack=False):
    limits = {"min_p_mw": 0.0, "max_p_mw": 500.0, "min_q_mvar": -max_q_mvar, "max_q_mvar": max_q_mvar}
    gen = pp.create_gen(net, bus, 0.0, 1.02, controllable=True, slack=slack, **limits)
    pp.create_poly_cost(net, gen, "gen", price)


def add_circuit(net, from_bus, to_bus, x_pu, r_pu=0.0, b_pu=0.0, rating_mva=200.0, tap=1.0, shift_degree=0.0):
    if tap == 1 and shift_degree == 0:
        nanofarads = b_pu / OHMS / (2 * pi * net.f_hz) * 1e9
        pp.create_line_from_parameters(
            net, from_bus, to_bus, 1.0, r_pu * OHMS, x_pu * OHMS, nanofarads, rating_mva / (sqrt(3) * KV)
        )
    else:
        percents = r_pu * rating_mva, hypot(r_pu, x_pu) * rating_mva
        pp.create_transformer_from_parameters(
            net, from_bus, to_bus, rating_mva, KV * tap, KV, *percents, 0, 0, shift_degree=shift_degree
        )


def radial(p_mw, q_mvar=0.0, max_q_mvar=500.0, **circuit):
    """One circuit from the generator to a load."""
    net = empty_grid(2, max_q_mvar)
    add_circuit(net, 0, 1, **circuit)
    pp.create_load(net, 1, p_mw, q_mvar)
    return net


def study_of(net, physics, *, candidates=None, options=None, model=None, solver=None, **sections):
    return tepplat.Study(
        net,
        candidates=None if candidates is None else pd.DataFrame(candidates),
        model={"physics": physics, **(model or {})},
        physics={physics: options or {}},
        solver={"gap": 0, "workers": 1, **(solver or {})},
        checks={"ac": {"enabled": False}},
        **sections,
    )


def with_plugin(**methods):
    """The sections that switch on a formulation with these methods."""
    formulation = type("Probe", (Formulation,), {"name": "probe", **methods})

    class Plugin:
        @hookimpl
        def tepplat_formulations(self):
            return [formulation]

    return {"plugins": [Plugin()], "formulations": {"probe": {}}}
