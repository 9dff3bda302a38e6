"""A plan's loading factor as the loads' power factor or the existing lines' admittance changes.

Usage: python sensitivity.py PLAN
"""

import copy
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from pandapower import pandapowerNet

import tepplat


def variants(net: pandapowerNet) -> Iterator[tuple[str, pandapowerNet]]:
    for sign, word, factors in ((1, "lagging", (0.85, 0.9, 0.95, 1)), (-1, "leading", (0.95, 0.9))):
        for factor in factors:
            changed = copy.deepcopy(net)
            changed.load["q_mvar"] = sign * math.tan(math.acos(factor)) * net.load.p_mw
            yield f"power factor {factor} {word if factor < 1 else ''}".rstrip(), changed
    for factor in (0.5, 0.75, 1, 1.5):
        changed = copy.deepcopy(net)
        changed.line[["r_ohm_per_km", "x_ohm_per_km"]] /= factor
        yield f"admittance x {factor}", changed


def main(plan: str) -> None:
    settings = {"checks.ac.enabled": False, "formulations.vsm.ac_states": 0}
    study = tepplat.Study(Path(__file__).parent, overrides=settings)
    for label, net in variants(study.net):
        result = tepplat.validate(study.with_overrides({"network": net}), plan)
        if "vsm" in result.formulations:
            shed_mw = result.tables["states"].shed_mw.mean()
            print(f"{label}: {result.formulations['vsm']['headline']}; {shed_mw:.0f} MW shed")
        else:
            print(f"{label}: {result.status}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
