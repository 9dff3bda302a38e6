"""Losing what serves no customer calls for no second line."""

import pandapower as pp
import pytest

from support.sketches import built, circuits, hourly_cost, levels, planned, sketch

MODES = ["corrective", "preventive", "probabilistic"]
# What is at bus 4, and the MW that it gives.
ENDS = {
    "sgen": (lambda net: pp.create_sgen(net, 4, 10), 10),
    "fixed gen": (lambda net: pp.create_gen(net, 4, 10, controllable=False), 10),
    "charging storage": (lambda net: pp.create_storage(net, 4, 10, 50), -10),
    "xward": (lambda net: pp.create_xward(net, 4, -10, 0, 1, 0, 0, 50, 1), 9),
    "shunt": (lambda net: pp.create_shunt(net, 4, 0, 2), -2),
}


def town(*corridors, end="sgen"):
    net = sketch((1, 2), (1, 2), *corridors)
    pp.create_load(net, 2, 30)
    ENDS[end][0](net)
    return net


def secured(net, mode, **arguments):
    rates = {"branch": {"failure_rate_per_year": 1e-4, "repair_hours": 1}}
    return planned(net, formulations={"security": {"mode": mode, "failure_rates": rates}}, **arguments)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("end", ENDS)
def test_a_spur_of_two_lines_trips(mode, end):
    result = secured(town((2, 3), (3, 4), end=end), mode, candidates=circuits((1, 4)))
    assert (built(result), hourly_cost(result)) == ({}, pytest.approx(20 * (30 - ENDS[end][1])))


@pytest.mark.parametrize("mode", MODES)
def test_a_three_winding_transformer_trips_with_its_generation(mode):
    net = town()
    pp.create_transformer3w_from_parameters(net, 2, 3, 4, *[100] * 6, 9, 9, 9, 0, 0, 0, 50, 0.1)
    assert hourly_cost(secured(net, mode)) == pytest.approx(400)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("corridors", "routes"),
    [([], [(2, 4)]), ([], [(2, 4), (1, 4)]), ([(2, 3)], [(3, 4), (1, 4)]), ([(3, 4)], [(2, 3), (1, 4)])],
)
def test_a_new_connection_needs_one_circuit(mode, corridors, routes):
    candidates = circuits(*routes, max_count=2)
    candidates.loc[0, "annual_cost"] = 500
    result = secured(town(*corridors), mode, candidates=candidates)

    assert (built(result), hourly_cost(result)) == ({candidates.name[0]: 1}, pytest.approx(400))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("least_mw", [0, 5])
def test_a_wind_farm_trips_with_its_dcline(mode, least_mw):
    net = town((3, 4))
    pp.create_dcline(net, 3, 2, 10, 0, 0, 1, 1, max_p_mw=20, min_p_mw=least_mw)
    assert hourly_cost(secured(net, mode)) == pytest.approx(400)


@pytest.mark.parametrize("mode", MODES)
def test_a_load_that_only_ever_exports_trips(mode):
    net = sketch((1, 2), (1, 2), (2, 3))
    pp.create_load(net, 2, 30)
    pp.create_load(net, 3, 10, profile="rooftop")
    result = secured(net, mode, scenarios=levels(rooftop=[-1, -0.5]), candidates=circuits((1, 3)))

    assert (built(result), hourly_cost(result)) == ({}, pytest.approx(450))


@pytest.mark.parametrize("mode", MODES[:2])
def test_a_customer_on_a_spur_still_needs_a_second_line(mode):
    net = town((2, 4))
    pp.create_load(net, 4, 15)
    assert built(secured(net, mode, candidates=circuits((1, 4)))) == {"1-4": 1}


@pytest.mark.parametrize("physics", ["ac", "dc"])
@pytest.mark.parametrize("end", ENDS)
def test_the_check_lets_a_spur_trip(physics, end):
    result = planned(town((2, 3), (3, 4), end=end), {"contingency": {"physics": physics}})
    assert result.passed, result.checks["contingency"]["headline"]


@pytest.mark.parametrize("physics", ["ac", "dc"])
@pytest.mark.parametrize("end", ["sgen", "fixed gen"])
def test_the_check_lets_a_wind_farm_trip_with_its_dcline(physics, end):
    net = town((3, 4), end=end)
    pp.create_dcline(net, 3, 2, 10, 0, 0, 1, 1, max_p_mw=20)
    result = planned(net, {"contingency": {"physics": physics}})
    assert result.passed, result.checks["contingency"]["headline"]
