"""The optima that the literature gives for the classic systems."""

import shutil

import pytest

import tepplat
from support.systems import corridor_study

NO_AC = {"checks.ac.enabled": False}


def assert_optimum(study, optimum):
    result = tepplat.plan(study)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum)
    assert result.plan.annual_cost.sum() == pytest.approx(optimum)
    assert optimum * 0.999 <= result.bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("method", ["auto", "decomposition", "duality"])
@pytest.mark.parametrize(("case", "optimum"), [("garver6", 110), ("garver6/fixed", 200)])
def test_garver(case, optimum, method):
    assert_optimum(tepplat.Study(case, overrides=NO_AC | {"solver.method": method}), optimum)


@pytest.mark.parametrize(("case", "optimum"), [("ieee24", 152), ("ieee24/g1", 390), ("ieee24/g3", 218)])
def test_ieee24(case, optimum):
    assert_optimum(tepplat.Study(case, overrides=NO_AC), optimum)


@pytest.mark.parametrize(
    ("fixed", "optimum"), [(None, 72_870), pytest.param("gen_fixed_mw", 154_420, marks=pytest.mark.slow)]
)
def test_southern_brazil(reference_data, fixed, optimum):
    assert_optimum(corridor_study(reference_data / "south_brazil46", fixed=fixed), optimum)


@pytest.mark.parametrize(("file", "optimum"), [("case3_tnep.m", 2), ("case5_tnep.m", 1)])
def test_powermodels(reference_data, file, optimum):
    settings = {"economics.operation_weight": 0, "model.load_shedding": False}
    assert_optimum(tepplat.Study(reference_data / "powermodels" / file, overrides=NO_AC | settings), optimum)


@pytest.mark.parametrize("name", ["appsi_highs", "glpk"])
def test_another_pyomo_solver(name):
    if name == "glpk" and not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    assert_optimum(tepplat.Study("garver6", overrides=NO_AC | {"solver.name": name}), 110)


def test_an_unknown_solver_is_refused():
    with pytest.raises(tepplat.InputError, match="no solver 'gorubi'"):
        tepplat.plan(tepplat.Study("garver6", overrides=NO_AC | {"solver.name": "gorubi"}))


def test_a_solver_that_pyomo_cannot_drive_is_refused(monkeypatch):
    class Broken:
        def available(self, exception_flag):
            return True

        def solve(self, *_, **__):
            raise RuntimeError("Please use set_instance to set the instance before calling solve")

    monkeypatch.setattr("pyomo.environ.SolverFactory", lambda _: Broken())

    with pytest.raises(
        tepplat.InputError, match=r"(?s)can't drive the solver 'gurobi_persistent'.*Try 'gurobi'"
    ):
        tepplat.plan("garver6", overrides=NO_AC | {"solver.name": "gurobi_persistent"})
