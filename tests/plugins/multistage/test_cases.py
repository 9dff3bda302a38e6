"""The bundled multi-stage cases. Their full runs are benchmarks."""

import pytest

import tepplat

CHECKS_OFF = {"checks.ac.enabled": False}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rts24-multistage", "illinois200-multistage"])
def test_a_case_builds_within_its_limits_on_a_few_samples(case):
    small = {"scenarios.samples": 6, "formulations.security.enabled": False}
    result = tepplat.plan(tepplat.Study(case, overrides=CHECKS_OFF | small))
    stages = result.tables["multistage_stages"]
    assert result.status == "optimal" and stages.new_circuits.sum() > 0
    assert (stages.wind_share <= 0.15 + 1e-6).all() and (stages.reserve_margin >= 0.15 - 1e-6).all()
    assert stages.present_value.sum() == pytest.approx(result.objective)


@pytest.mark.slow
def test_the_rts_case_has_the_published_system_and_a_rate_for_every_element():
    study = tepplat.Study("rts24-multistage", overrides=CHECKS_OFF)
    units = study.net.gen[study.net.gen.max_p_mw == 400]
    down_hours = units.failure_rate_per_year * units.repair_hours
    assert study.net.load.p_mw.sum() == pytest.approx(2850)
    assert list(down_hours / (8760 + down_hours)) == pytest.approx([0.12, 0.12], abs=1e-4)
    assert all(study.net[table].failure_rate_per_year.notna().all() for table in ("line", "trafo", "gen"))
