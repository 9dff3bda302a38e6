"""Builders of the classic test systems."""

import json
import math

import pandapower as pp
import pandapower.networks
import pandas as pd

#: Where each bus is in the usual one-line diagrams.
GARVER_LAYOUT = {1: (4, 4), 2: (2, 1.6), 3: (0, 3), 4: (4, 0), 5: (1.6, 5), 6: (0, -0.4)}
# fmt: off
RTS_LAYOUT = {
    1: (1, 0), 2: (4.5, 0), 3: (0, 4), 4: (2.2, 2.4), 5: (3.9, 1.9), 6: (7.4, 4), 7: (7.4, 0), 8: (8.4, 2),
    9: (3, 4), 10: (5.2, 4.2), 11: (3, 6), 12: (5.2, 6), 13: (8, 7.4), 14: (2.6, 8), 15: (0.3, 8.2),
    16: (0, 10), 17: (-0.8, 11.6), 18: (0.6, 13), 19: (2.8, 9.8), 20: (4.8, 10.6), 21: (3, 12.8),
    22: (5.4, 12), 23: (7, 10.2), 24: (0, 6),
}
# fmt: on


def place_buses(net, layout):
    """Give the buses geodata, from positions by bus name."""
    points = ({"type": "Point", "coordinates": list(map(float, layout[int(name)]))} for name in net.bus.name)
    net.bus["geo"] = [json.dumps(point) for point in points]


def corridor_net(buses, corridors, *, fixed=None, slack=None, vn_kv=lambda bus: 230.0, vm_pu=1.04):
    """The existing grid of a benchmark that is given as tables. A bus's index is its number.

    `buses` has bus, load_mw and gen_max_mw, and perhaps load_mvar, gen_qmin_mvar and gen_qmax_mvar.
    `corridors` has from_bus, to_bus, x_pu, r_pu, rating_mw and existing. `fixed` names a column of outputs
    at which the generators are held. The slack, by default the first generator, is always free to balance.
    """
    net = pp.create_empty_network(sn_mva=100)
    numbers = buses.bus.tolist()
    voltages = [vn_kv(bus) for bus in numbers]
    names = [str(bus) for bus in numbers]
    pp.create_buses(net, len(numbers), voltages, index=numbers, name=names, min_vm_pu=0.95, max_vm_pu=1.05)
    loads = buses[buses.load_mw > 0]
    pp.create_loads(net, loads.bus.to_numpy(), loads.load_mw.to_numpy(), loads.get("load_mvar", 0.0))
    plants = buses[buses.gen_max_mw > 0]
    share = buses.load_mw.sum() / plants.gen_max_mw.sum()
    for row in plants.to_dict("records"):
        bus, max_mw = int(row["bus"]), row["gen_max_mw"]
        limits = {
            "min_p_mw": 0.0,
            "max_p_mw": max_mw,
            "min_q_mvar": row.get("gen_qmin_mvar", -0.25 * max_mw),
            "max_q_mvar": row.get("gen_qmax_mvar", 0.75 * max_mw),
            "controllable": True,
        }
        if bus == (slack or plants.bus.iloc[0]):
            pp.create_ext_grid(net, bus, vm_pu, **limits)
        elif fixed:
            pp.create_gen(
                net, bus, row[fixed], vm_pu, **limits | {"min_p_mw": row[fixed], "max_p_mw": row[fixed]}
            )
        else:
            pp.create_gen(net, bus, round(share * max_mw, 1), vm_pu, **limits)
    for row in corridors.itertuples():
        for _ in range(row.existing):
            _add_circuit(net, row)
    return net


def _add_circuit(net, row):
    low, high = sorted((row.from_bus, row.to_bus), key=net.bus.vn_kv.get)
    lv_kv, hv_kv = net.bus.vn_kv[low], net.bus.vn_kv[high]
    common = {"name": f"{row.from_bus}-{row.to_bus}", "max_loading_percent": 100.0}
    if lv_kv == hv_kv:
        r_ohm, x_ohm = (value * hv_kv**2 / 100 for value in (row.r_pu, row.x_pu))
        max_i_ka = row.rating_mw / (math.sqrt(3) * hv_kv)
        pp.create_line_from_parameters(
            net, row.from_bus, row.to_bus, 1.0, r_ohm, x_ohm, 0.0, max_i_ka, **common
        )
    else:
        vkr, vk = (value * row.rating_mw for value in (row.r_pu, math.hypot(row.r_pu, row.x_pu)))
        pp.create_transformer_from_parameters(
            net, high, low, row.rating_mw, hv_kv, lv_kv, vkr, vk, 0, 0, **common
        )


def corridor_candidates(corridors):
    """A candidates table with a row a corridor, each circuit's `cost` taken as its cost a year."""
    renamed = corridors.rename(
        columns={"max_new": "max_count", "cost": "annual_cost", "rating_mw": "rating_mva"}
    )
    renamed["name"] = renamed.from_bus.astype(str) + "-" + renamed.to_bus.astype(str)
    return renamed[["name", "from_bus", "to_bus", "max_count", "annual_cost", "x_pu", "r_pu", "rating_mva"]]


def corridor_study(folder, **net_options):
    """The study of a folder with buses.csv and corridors.csv: least investment, with all load served."""
    from tepplat.study.study import Study

    buses, corridors = (pd.read_csv(folder / f"{name}.csv") for name in ("buses", "corridors"))
    return Study(
        corridor_net(buses, corridors, **net_options),
        candidates=corridor_candidates(corridors),
        economics={"operation_weight": 0},
        model={"load_shedding": False},
        checks={"ac": {"enabled": False}},
    )


def sound_rts24():
    """pandapower's IEEE RTS-24 with its faults mended, so that voltages are 0.978 to 1.05 pu.

    Its static generators become generators, with reactive limits of the right sign, and the taps move to the
    138 kV side. Buses are named 1 to 24, one more than their index, and zoned by voltage.
    """
    net = pandapower.networks.case24_ieee_rts()
    voltages = pd.concat([net.gen, net.ext_grid]).set_index("bus").vm_pu
    for index, sgen in net.sgen.iterrows():
        gen = pp.create_gen(
            net,
            sgen.bus,
            sgen.p_mw,
            voltages[sgen.bus],
            min_p_mw=sgen.min_p_mw,
            max_p_mw=sgen.max_p_mw,
            min_q_mvar=0 - sgen.max_q_mvar,
            max_q_mvar=0 - sgen.min_q_mvar,
            controllable=True,
        )
        is_its = (net.poly_cost.et == "sgen") & (net.poly_cost.element == index)
        net.poly_cost.loc[is_its, ["et", "element"]] = ["gen", gen]
    net.sgen = net.sgen.iloc[:0]
    net.ext_grid["controllable"] = True
    net.trafo["tap_side"] = "lv"
    net.bus["name"] = [str(index + 1) for index in net.bus.index]
    net.bus["zone"] = [f"{vn_kv:.0f}kV" for vn_kv in net.bus.vn_kv]
    place_buses(net, RTS_LAYOUT)
    return net
