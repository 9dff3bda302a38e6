"""The screen of a held dispatch, on a grid with a phase shifter and a three-winding transformer."""

import pandapower as pp
import pytest

import tepplat
from support.random_studies import KV, random_toy


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_preventive_dispatch_holds_in_pandapower(order):
    toy = random_toy(1, states=1)
    toy.lines = [(*line[:3], 10 + 50 * order) for line in [*toy.lines, (0, 2, 0.3), (1, 3, 0.2), (2, 4, 0.2)]]
    net = toy.net()
    pp.create_transformer_from_parameters(net, 0, 3, 90, KV, KV, 0.1, 20, 0, 0, shift_degree=4)
    pp.create_transformer3w_from_parameters(net, 1, 2, 4, *[KV] * 3, *[80] * 3, 20, 25, 30, *[0.1] * 3, 0, 0)
    security = {"mode": "preventive", "order": order}
    study = tepplat.Study(
        net, scenarios=toy.states, checks={"ac": {"enabled": False}}, formulations={"security": security}
    )
    result = tepplat.plan(study)

    held, worst = result.net(), 0.0
    outages = result.tables["security_outages"].outage
    assert len(outages) == (10, 55)[order - 1]
    for outage in outages:
        for table in ("line", "trafo", "trafo3w"):
            held[table]["in_service"] = [f"{table}:{i}" not in outage.split(" + ") for i in held[table].index]
        pp.rundcpp(held, numba=False, trafo_loading="power")
        loadings = (
            held[f"res_{table}"].loading_percent.fillna(0).max() for table in ("line", "trafo", "trafo3w")
        )
        worst = max(worst, *loadings)
    assert worst == pytest.approx(100, abs=1e-3)
