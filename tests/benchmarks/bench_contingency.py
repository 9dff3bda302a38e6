"""The contingency check against a plain loop over `runpp`, on one core each."""

import time

import numpy as np
import pandas as pd

from support.ac_reference import broken_after_each
from support.systems import sound_rts24
from tepplat import Study
from tepplat.plugin import CheckContext, StateNets
from tepplat.progress import Progress
from tepplat.workers import Workers


def _states(net, count):
    """Loads and generation in proportion, from 70% to 100% of the peak."""
    levels = np.linspace(1, 0.7, count)
    columns = {
        f"load:{i}:{c}": levels * net.load.at[i, c] for i in net.load.index for c in ("p_mw", "q_mvar")
    }
    for index, gen in net.gen.iterrows():
        columns[f"gen:{index}:p_mw"] = np.maximum(levels * gen.p_mw, gen.min_p_mw)
    states = pd.DataFrame({"stage": 0, "probability": 1.0, "hours": np.full(count, 8760 / count)})
    return StateNets((net,), states, pd.DataFrame(columns))


def run(states: int = 30) -> list[dict]:
    net = sound_rts24()
    # The loop would take the slack's share of its bus's reactive power as a limit of its own.
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -1000.0, 1000.0
    nets = _states(net, states)
    outages = [f"{table}:{index}" for table in ("line", "trafo") for index in net[table].index]
    (check,) = Study(net, checks={"ac": {"enabled": False}, "contingency": {"redispatch": "none"}}).checks()

    started = time.perf_counter()
    with Workers(1) as workers:
        table = check.run(CheckContext(nets, workers, Progress())).tables["violations"]
    own_s = time.perf_counter() - started
    own = set(
        table.loc[table.outage != "none", ["state", "outage", "element", "limit"]].itertuples(index=False)
    )

    started = time.perf_counter()
    looped = [broken_after_each(nets.net(state), outages) for state in range(states)]
    loop_s = time.perf_counter() - started
    plain = {
        (s, outage, *pair) for s, found in enumerate(looped) for outage in found for pair in found[outage]
    }

    same = f"{len(own ^ plain)} of {len(plain)} violations differ"
    return [
        {
            "study": f"RTS-24, {states} states x {len(outages)} outages in AC",
            "target": "3 times faster than a plain runpp loop, same violations",
            "measured": f"{loop_s / own_s:.1f} times ({own_s:.1f} s, {loop_s:.1f} s); {same}",
            "met": own == plain and loop_s >= 3 * own_s,
        }
    ]
