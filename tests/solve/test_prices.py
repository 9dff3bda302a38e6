"""At a kink, a price is what one more MW costs, and not what one less saves."""

import pandas as pd
import pytest

import tepplat
from support.random_studies import VOLL, Toy

ONE_STATE = pd.DataFrame({"scenario": ["a"], "probability": 1.0, "hours": 8760, "load": 1.0, "wind": 1.0})
CHEAP, DEAR = (0, 500, 10, False), (1, 500, 50, False)


@pytest.mark.parametrize(
    ("load_mw", "rating_mva", "units", "shedding", "prices"),
    [
        pytest.param([0, 100], 100, [CHEAP, DEAR], True, [10, 50], id="a line that is just full"),
        pytest.param(
            [0, 100], 200, [(0, 100, 10, False), DEAR], True, [50, 50], id="a unit that is just full"
        ),
        pytest.param([0, 100], 100, [CHEAP], True, [10, VOLL], id="no more can be served"),
        pytest.param([0, 50, 0], 100, [CHEAP], True, [10, 10, VOLL], id="a bus that nothing reaches"),
        pytest.param([0, 100], 100, [CHEAP], False, [10, 10], id="nor shed, so the last MW's"),
    ],
)
def test_prices_at_kinks(load_mw, rating_mva, units, shedding, prices):
    toy = Toy(load_mw, [(0, 1, 0.1, rating_mva)], units, [(0, 1, 0.1, 10, 1e9, 1)], ONE_STATE)
    result = tepplat.validate(toy.study(model={"load_shedding": shedding}))
    assert result.tables["prices"].price_per_mwh.tolist() == pytest.approx(prices)


def test_a_price_is_at_most_that_of_shedding():
    """A MW at bus 2 loads the weak line twice as much as one at bus 1, so serving it would shed two there."""
    lines = [(0, 2, 0.1, 20), (0, 1, 0.1, 500), (1, 2, 0.1, 500)]
    toy = Toy([0, 100, 0], lines, [CHEAP], [(0, 1, 0.1, 10, 1e12, 1)], ONE_STATE)
    assert tepplat.validate(toy.study()).tables["prices"].price_per_mwh.tolist() == pytest.approx(
        [10, VOLL, VOLL]
    )
