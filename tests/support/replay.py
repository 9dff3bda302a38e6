"""Every limit of a net held against plain pandapower's power flow, with none of tepplat's code."""

import numpy as np
import pandapower as pp
import pandas as pd

from support.ac_reference import converges, with_setpoints

_MW = 2e-4


def _column(frame, name, default):
    return frame.reindex(columns=[name])[name].astype(float).fillna(default)


def _outside(what, values, least, most, tolerance):
    return [
        f"{what} {i}: {values[i]:.5f}"
        for i in values.index[(values < least - tolerance) | (values > most + tolerance)]
    ]


def _reactive_limits(net, table, frame):
    least, most = _column(frame, "min_q_mvar", -np.inf), _column(frame, "max_q_mvar", np.inf)
    for index, number in _column(frame, "id_q_capability_characteristic", np.nan).dropna().items():
        curve = net.q_capability_curve_table.query(f"id_q_capability_curve == {number}")
        p_mw = net[f"res_{table}"].p_mw[index]
        least[index], most[index] = (
            np.interp(p_mw, curve.p_mw, curve[f"q_{s}_mvar"]) for s in ("min", "max")
        )
    return least, most


def _of_branches(net, after_outage):
    for table in ("line", "trafo", "trafo3w", "impedance"):
        frame, flows = net[table], net[f"res_{table}"]
        most = _column(frame, "max_loading_percent", 100)
        if after_outage:
            most = _column(frame, "max_loading_percent_nminus1", most)
        if table == "impedance":
            kv = frame.from_bus.map(net.bus.vn_kv)
            loading = 100 * np.sqrt(3) * kv * np.maximum(flows.i_from_ka, flows.i_to_ka) / frame.sn_mva
        else:
            loading = flows.loading_percent
        yield from _outside(f"loading of {table}", loading, 0, most, 2e-4)


def _of_units(net, live):
    machines = []
    for table in ("ext_grid", "gen", "sgen", "storage", "load"):
        frame = net[table][net[table].in_service & net[table].bus.isin(live)]
        if table not in ("ext_grid", "gen"):
            frame = frame[_column(frame, "controllable", 0) > 0]
        given = net[f"res_{table}"].loc[frame.index]
        limits = _column(frame, "min_p_mw", -np.inf), _column(frame, "max_p_mw", np.inf)
        yield from _outside(f"MW of {table}", given.p_mw, *limits, _MW)
        least, most = _reactive_limits(net, table, frame)
        if table in ("ext_grid", "gen"):
            machines += zip(frame.bus, given.q_mvar, least, most, strict=True)
        else:
            yield from _outside(f"Mvar of {table}", given.q_mvar, least, most, _MW)
    links = net.dcline[net.dcline.in_service]
    yield from _outside("MW of dcline", links.p_mw.abs(), 0, _column(links, "max_p_mw", np.inf), _MW)
    for end in ("from", "to"):
        yield from (f"dcline at dead bus {bus}" for bus in links[f"{end}_bus"] if bus not in live)
        limits = _column(links, f"min_q_{end}_mvar", -np.inf), _column(links, f"max_q_{end}_mvar", np.inf)
        machines += zip(
            links[f"{end}_bus"], -net.res_dcline[f"q_{end}_mvar"][links.index], *limits, strict=True
        )
    machines = pd.DataFrame(machines, columns=["bus", "q_mvar", "least", "most"])
    # Buses that closed switches join have the very same voltage, and their machines count as one.
    node = [machines.bus.map(net.res_bus[column]) for column in ("vm_pu", "va_degree")]
    pooled = machines.groupby(node).sum()
    yield from _outside("Mvar of the machines at", pooled.q_mvar, pooled.least, pooled.most, _MW)


def breaches(net, after_outage=False):
    """Solve the net, and describe each limit that it breaks."""
    if not converges(net):
        return ["diverged"]
    vm_pu = net.res_bus.vm_pu
    live = vm_pu.dropna().index
    band = _column(net.bus, "min_vm_pu", 0.9), _column(net.bus, "max_vm_pu", 1.1)
    found = [*_outside("voltage of bus", vm_pu, *band, 2e-6), *_of_branches(net, after_outage)]
    load = net.load[net.load.in_service & net.load.bus.map(net.bus.in_service) & (net.load.p_mw > _MW)]
    return [*found, *_of_units(net, live), *(f"dead load {i}" for i in load.index[~load.bus.isin(live)])]


def after_outage(result, state, outage):
    """The net of one case of the contingency check, with its saved set-points and one circuit lost."""
    saved = result.tables["contingency_setpoints"]
    saved = saved[(saved.state == state) & (saved.outage == outage)]
    net = with_setpoints(
        result.net(state), dict(zip(saved.element + ":" + saved.column, saved.value, strict=True))
    )
    table, index = outage.split(":")
    if _column(net[table], "parallel", 1)[int(index)] > 1:
        net[table].loc[int(index), "parallel"] -= 1
    else:
        net[table].loc[int(index), "in_service"] = False
    return net


def dc_flow(net):
    net.tcsc = net.tcsc.iloc[:0]  # pandapower's DC functions refuse even one that is out of service
    pp.rundcpp(net, numba=False)
    return net


def dc_cost_per_h(net):
    net.tcsc = net.tcsc.iloc[:0]
    # Its OPF takes the indices of these tables for positions, and trips over idle rows.
    net.dcline = net.dcline[net.dcline.in_service]
    for table in ("ext_grid", "gen"):
        pp.toolbox.reindex_elements(net, table, lookup={old: new for new, old in enumerate(net[table].index)})
    pp.rundcopp(net, numba=False)
    return net.res_cost
