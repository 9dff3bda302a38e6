"""Each physics against `runpp` on the same set-points. Prints the tables in docs/formulations/physics.md.

Run it as `PYTHONPATH=tests python tests/linear_ac/accuracy.py`.
"""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import tepplat
from support.systems import sound_rts24

PHYSICS = ("dc", "linear-ac", "pwl-ac")
GRIDS = ("case9", "case14", "rts24", "case30", "case39", "case118", "case_illinois200")


def solved(name):
    """A grid with its power flow, and with every limit eased that the flow breaks or comes near."""
    net = sound_rts24() if name == "rts24" else getattr(pandapower.networks, name)()
    pp.runpp(net, numba=False, lightsim2grid=False)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, max(1.1, net.res_bus.vm_pu.max() + 0.02)
    for table in ("gen", "ext_grid"):
        net[table]["min_q_mvar"], net[table]["max_q_mvar"] = np.nan, np.nan
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -1e4, 1e4
    net.sgen["controllable"] = False
    for table in ("line", "trafo"):
        net[table]["max_loading_percent"] = np.maximum(100, 1.25 * net[f"res_{table}"].loading_percent)
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    return net


def evaluate(net, physics, **options):
    study = tepplat.Study(
        net,
        model={"physics": physics, "dispatch": "given", "load_shedding": False},
        physics={physics: options},
        solver={"workers": 1},
        checks={"ac": {"enabled": False}},
    )
    return tepplat.validate(study)


def errors(result, physics, net, state=0):
    """The mean and the largest error of one state against a solved net. DC has 1 pu and no reactive power."""
    true = pd.concat(
        net[f"res_{table}"][[f"p_{end}_mw", f"q_{end}_mvar"]]
        .set_axis(["mw", "mvar"], axis=1)
        .rename(index=f"{table}:{{}}".format)
        for table, end in (("line", "from"), ("trafo", "hv"))
    )

    def column(table, key, name):
        return result.tables[table].query(f"state == {state}").set_index(key)[name]

    q_mvar, vm_pu = 0.0, 1.0
    if physics != "dc":
        q_mvar = column(f"{physics}_branches", "branch", "q_mvar")
        vm_pu = column(f"{physics}_voltages", "bus", "vm_pu")
    differences = {
        "mw": column("flows", "branch", "p_mw") - true.mw,
        "mvar": q_mvar - true.mvar,
        "pu": vm_pu - net.res_bus.vm_pu.rename(index=str),
    }
    return {
        unit: (difference.abs().mean(skipna=False), difference.abs().max(skipna=False))
        for unit, difference in differences.items()
    }


def loss_mw(net):
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


def _row(label, physics, net, **options):
    result = evaluate(net, physics, **options)
    found = errors(result, physics, net)
    cells = [f"{found[unit][0]:.{digits}f} / {found[unit][1]:.{digits}f}" for unit, digits in _DIGITS]
    planned_mw = result.formulations.get(physics, {}).get("mean_loss_mw", 0.0)
    cells.append(f"{planned_mw:.1f} / {loss_mw(net):.1f}")
    if physics == "pwl-ac" and result.formulations[physics]["states_off_curves"]:
        label += " (off)"
    print("|", " | ".join([label, *cells]), "|", flush=True)


_DIGITS = (("mw", 2), ("mvar", 2), ("pu", 4))

if __name__ == "__main__":
    for name in GRIDS:
        net = solved(name)
        for physics in PHYSICS:
            _row(f"`{name}` | `{physics}`", physics, net)
    net = solved("rts24")
    for breakpoints in (3, 5, 9, 21):
        _row(str(breakpoints), "pwl-ac", net, breakpoints=breakpoints)
