"""The bundled classic cases and Southern Brazil, against their published optima."""

import pandapower as pp
import pytest

import tepplat
from support.systems import corridor_study, sound_rts24
from tepplat.grid.build import build_grid

NO_AC = {"ac": {"enabled": False}}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "optimum"),
    [
        ("garver6", 110),
        ("garver6/fixed", 200),
        pytest.param("ieee24", 152, marks=slow),
        pytest.param("ieee24/g1", 390, marks=slow),
        pytest.param("ieee24/g3", 218, marks=slow),
    ],
)
def test_published_optima(case, optimum):
    result = tepplat.plan(tepplat.Study(case, checks=NO_AC))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@slow
@pytest.mark.parametrize(("fixed", "optimum"), [(None, 72_870), ("gen_fixed_mw", 154_420)])
def test_southern_brazil(reference_data, fixed, optimum):
    study = corridor_study(reference_data / "south_brazil46", fixed=fixed)
    result = tepplat.plan(study.with_overrides({"solver.gap": 1e-5}))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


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


@slow
def test_rts24_wind_builds_circuits_and_wind_that_hold_in_ac():
    result = tepplat.plan("rts24-wind")
    assert result.status == "optimal"
    assert result.plan["count"].sum() >= 5
    assert result.plan.capacity_mw.sum() > 200
    assert result.checks["ac"]["passed"]
