"""AC answers from pandapower alone, to hold tepplat's against."""

import copy

import numpy as np
import pandapower as pp


def converges(net, **options):
    try:
        pp.runpp(net, **{"enforce_q_lims": True, "numba": False, "lightsim2grid": False} | options)
    except pp.LoadflowNotConverged:
        return False
    return True


def broken_limits(net, *, limit="current", **options):
    """Run a power flow on the net, and return the (element, limit) pairs that its result tables break."""
    if not converges(net, **options):
        return {("net", "diverged")}
    found = set()

    def compare(table, values, quantity, tolerance, least=-np.inf, most=np.inf):
        frame = net[table][net[table].in_service]
        limits = frame.reindex(columns=[f"min_{quantity}", f"max_{quantity}"]).astype(float)
        values = values[frame.index]
        for side, excess in (
            ("min", limits.iloc[:, 0].fillna(least) - values),
            ("max", values - limits.iloc[:, 1].fillna(most)),
        ):
            found.update((f"{table}:{i}", f"{side}_{quantity}") for i in excess.index[excess > tolerance])

    compare("bus", net.res_bus.vm_pu, "vm_pu", 1e-6, 0.9, 1.1)
    for table in ("line", "trafo", "trafo3w"):
        loading = net[f"res_{table}"].loading_percent
        if limit == "mva" and table == "line":
            ends = net.res_line
            mva = np.maximum(
                np.hypot(ends.p_from_mw, ends.q_from_mvar), np.hypot(ends.p_to_mw, ends.q_to_mvar)
            )
            loading = 100 * mva / (np.sqrt(3) * net.line.from_bus.map(net.bus.vn_kv) * net.line.max_i_ka)
        compare(table, loading, "loading_percent", 1e-4, most=100)
    dead = net.res_bus.index[net.res_bus.vm_pu.isna()]
    for table in ("gen", "ext_grid"):
        for quantity in ("p_mw", "q_mvar"):
            compare(table, net[f"res_{table}"][quantity].mask(net[table].bus.isin(dead)), quantity, 1e-4)
    lost = net.load[net.load.in_service & net.load.bus.isin(dead) & (net.load.p_mw > 0)]
    return found | {(f"bus:{bus}", "islanded_mw") for bus in lost.bus}


def with_setpoints(net, setpoints):
    net = copy.deepcopy(net)
    for label, value in setpoints.items():
        table, index, column = label.split(":")
        net[table].at[int(index), column] = value
    return net


def broken_after_each(net, outages):
    """The plain loop: for each outage, such as `line:3`, the limits that are then broken."""
    found = {}
    for outage in outages:
        table, index = outage.split(":")
        net[table].at[int(index), "in_service"] = False
        found[outage] = broken_limits(net)
        net[table].at[int(index), "in_service"] = True
    return found


def scaled(net, factor):
    """A copy with all loads and generation multiplied."""
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= factor
    net.gen["p_mw"] *= factor
    net.sgen["p_mw"] *= factor
    return net


def two_buses(load_mw=100.0, load_mvar=0.0, x_pu=0.1, r_pu=0.0, rating_mva=1000.0, **slack):
    """A slack at bus 10, held at 1 pu, that feeds a load at bus 20 through line 5."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100.0, index=[10, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    limits = {"min_p_mw": 0, "max_p_mw": 1000, "min_q_mvar": -1000, "max_q_mvar": 1000}
    pp.create_ext_grid(net, 10, 1.0, **limits | slack)
    pp.create_load(net, 20, load_mw, load_mvar)
    max_i_ka = rating_mva / (np.sqrt(3) * 100)
    pp.create_line_from_parameters(net, 10, 20, 1, 100 * r_pu, 100 * x_pu, 0, max_i_ka, index=5)
    return net
