from pathlib import Path

import pytest

import tepplat


def test_a_study_stored_in_format_1_gives_the_plan_worked_out_by_hand():
    result = tepplat.plan(Path(__file__).parent / "format-1")

    assert result.plan.name.tolist() == ["second", "farm"]
    fuel = 20 * 8760 * ((100 + 150) / 2 - 0.5 * 40)
    assert result.objective == pytest.approx(10e6 / 10 + 40 * 50_000 + fuel)
