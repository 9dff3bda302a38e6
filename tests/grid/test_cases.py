"""The data of the bundled cases."""

import pandapower as pp
import pytest

import tepplat
from support.systems import sound_rts24
from tepplat.grid.build import build_grid

NO_AC = {"ac": {"enabled": False}}


def test_the_published_plan_of_ieee24_serves_all_load():
    plan = {"6-10": 1, "7-8": 2, "10-12": 1, "14-16": 1}
    assert tepplat.validate(tepplat.Study("ieee24", checks=NO_AC), plan).objective == pytest.approx(152)


def test_the_mended_rts24_has_the_reference_voltages():
    net = sound_rts24()
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert (net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()) == pytest.approx((0.978, 1.05), abs=5e-4)


def test_rts24_wind_needs_no_approximation():
    study = tepplat.Study("rts24-wind")
    assert build_grid(study).warnings == ()
    assert len(study.scenarios) == 30
    assert study.bus_indices("138kV", "the test") == list(range(10))


@pytest.mark.slow
def test_rts24_wind_builds_circuits_and_wind_that_hold_in_ac():
    result = tepplat.plan("rts24-wind")
    assert result.status == "optimal"
    assert result.plan["count"].sum() >= 5
    assert result.plan.capacity_mw.sum() > 200
    assert result.checks["ac"]["passed"]
