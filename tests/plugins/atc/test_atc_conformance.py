import pytest

import tepplat
import tepplat_atc
from tepplat.testing import check_plugin


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"weight": 3000}, {"weight": 3000, "shift": "dispatch"}])
def test_the_plugin_kit_passes_it(options):
    check_plugin(tepplat_atc, formulations={"atc": {"source": [0, 1], "sink": [2, 3], **options}})


@pytest.mark.parametrize("case", ["rts24-atc/growth", "rts24-atc/outage", "rts24-atc-ac/weighted"])
def test_the_bundled_variants_load_cleanly(case):
    assert tepplat.Study(case).warnings == []


@pytest.mark.slow
def test_the_criterion_matters_in_the_bundled_case():
    study = tepplat.Study("rts24-atc", overrides={"checks.ac.enabled": False})
    base, valued = tepplat.sweep(study, "formulations.atc.weight", [0, 3000])
    assert valued.status == "optimal"
    assert valued.formulations["atc"]["mean_mw"] > 1.2 * base.formulations["atc"]["mean_mw"]
