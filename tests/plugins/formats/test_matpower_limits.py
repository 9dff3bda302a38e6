"""MATPOWER's capability curves and emergency ratings, and its published optimum of RTS-GMLC."""

import pytest

import tepplat
from support.replay import breaches
from support.sketches import hourly_cost, planned

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 100 1 1.1 0.9; 2 {kind} {load} 0 0 1 1 0 100 1 1.1 0.9];
mpc.gen = [
1 0 0 {slack_mvar} -{slack_mvar} 1 100 1 500 0 0 0 0 0 0 0;
2 0 0 30 -30 1 100 1 80 0 {curve};
];
mpc.branch = [1 2 0 0.0002 0 {branch} 0 1 -360 360; 1 2 0 0.0002 0 {branch} 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 {price} 0];
"""
USUAL = {"kind": 2, "load": "150 0", "slack_mvar": 500, "curve": "0 0 0 0 0 0", "price": 50}


@pytest.mark.parametrize("kind", [1, 2])
def test_the_sloping_limit_holds_a_generator_back(kind, write):
    """From 40 Mvar at 0 MW to none at 80, so the load's 20 Mvar leave room for 40 MW."""
    own = {"kind": kind, "load": "90 20", "slack_mvar": 0, "curve": "0 80 -40 40 0 0", "price": 5}
    result = planned(write("two.m", CASE.format(**own, branch="100 0 0 0")), {"ac": {}})
    net = result.net()

    assert result.passed
    assert breaches(net) == []
    assert (net.gen if kind == 2 else net.sgen).p_mw[2] == pytest.approx(40, abs=0.1)


@pytest.mark.parametrize("tap", [0, 1.01])
@pytest.mark.parametrize(("rates", "most_mw"), [("120 140", 120), ("0 140", 140), ("80 0", 80), ("0 0", 100)])
def test_rate_b_or_else_rate_c_holds_after_an_outage(tap, rates, most_mw, write):
    case = write("two.m", CASE.format(**USUAL, branch=f"100 {rates} {tap}"))
    check = {"contingency": {"physics": "dc", "redispatch": "none"}}
    result = planned(case, check, formulations={"security": {"mode": "preventive"}})

    assert hourly_cost(result) == pytest.approx(20 * most_mw + 50 * (150 - most_mw))
    assert result.passed


def test_rts_gmlc_without_its_dc_line_has_matpowers_dc_optimum(reference_data):
    net = tepplat.Study(reference_data / "rts_gmlc/MATPOWER/RTS_GMLC.m").net
    net.dcline["in_service"] = False
    assert hourly_cost(planned(net)) == pytest.approx(225_806.07, abs=0.01)
