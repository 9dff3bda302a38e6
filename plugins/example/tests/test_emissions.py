import pytest
import tepplat_emissions

import tepplat
from tepplat.testing import check_plugin, tiny_study

RATES = {"ext_grid:0": 0.9, "gen:0": 0.4}


def section(max_t_per_h, rates=RATES):
    return {"emissions": {"t_per_mwh": rates, "max_t_per_h": max_t_per_h}}


def test_the_cap_binds_and_the_reported_total_is_that_of_the_dispatch():
    result = check_plugin(tepplat_emissions, formulations=section(150))

    dispatch, states = result.tables["dispatch"], result.tables["states"].set_index("state")
    t_per_h = (dispatch.p_mw * dispatch.unit.astype(str).map(RATES)).groupby(dispatch.state).sum()
    assert t_per_h.max() == pytest.approx(150)
    expected = (t_per_h * states.probability * states.hours).sum()
    assert result.formulations["emissions"]["t_per_year"] == pytest.approx(expected)
    assert result.objective > tepplat.plan(tiny_study()).objective


def test_an_unknown_unit_is_refused():
    with pytest.raises(tepplat.InputError, match="Did you mean 'gen:0'"):
        tepplat.plan(tiny_study(tepplat_emissions, formulations=section(150, {"gen:9": 1})))
