from itertools import product

import numpy as np
import pytest

from tepplat.solve.search.cuts import NO_GROUP, Cut
from tepplat.solve.search.rounding import rounded_cut


@pytest.mark.parametrize("seed", range(5))
def test_a_rounded_cut_removes_the_point_and_no_plan(seed):
    rng = np.random.default_rng(seed)
    largest, is_integer = np.array([1.0, 1, 1, 4, 50]), np.array([True] * 4 + [False])
    plans = np.array(list(product([0, 1], [0, 1], [0, 1], range(5), np.linspace(0, 50, 26))))
    found = 0
    for _ in range(60):
        slope, point = (
            rng.normal(-100, 150, 5) * [1, 1, 1, 1, 0.01],
            rng.random(5) * largest * (rng.random(5) < 0.6),
        )
        cut = Cut(0, NO_GROUP, -slope @ point, slope)
        if (deeper := rounded_cut(cut, point, largest, is_integer)) is not None:
            found += 1
            assert deeper.constant + deeper.slope @ point > 0
            assert (deeper.constant + plans[cut.constant + plans @ slope <= 0] @ deeper.slope <= 1e-9).all()
    assert found > 5
