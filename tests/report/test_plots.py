from dataclasses import replace

import plotly.graph_objects as go
import pytest

import tepplat
from support.results import appraised_result, two_stage_result

OF_BENEFITS = ["benefits", "savings", "congestion", "prices"]


def test_a_loaded_result_has_every_plot(tmp_path):
    plot = tepplat.load_result(appraised_result().save(tmp_path)).plot

    for name in [*OF_BENEFITS, "map", "costs", "convergence"]:
        assert isinstance(getattr(plot, name)(), go.Figure)
        assert f"{name}()" in repr(plot)
    assert [(trace.y, trace.x) for trace in plot.benefits().data] == [
        (("north-east", "wind"), (7.5e6, 6e5)),
        (("north-east", "wind"), (3e5, 8e5)),
    ]
    assert [trace.x for trace in plot.congestion().data] == [(8000,), (760,)]
    assert (plot.prices().data[0].x, plot.prices().data[0].y) == ((0, 760, 8760), (5000, 5000, 40))
    assert (plot.savings().data[0].x, plot.savings().data[0].y) == (("2030", "2035"), (-4e4, 9e6))
    assert plot.map("before").layout.title.text == "Nothing built"


def test_an_estimate_says_so_in_its_title():
    plot = appraised_result(states=2, saving_states=4).plot

    assert plot.benefits().layout.title.text.endswith("(estimated from 2 of 4 states)")
    assert plot.prices().layout.title.text == "Price duration"


def test_many_scenarios_are_drawn_as_one_curve():
    result = appraised_result()
    table = result.tables["benefits_scenarios"].iloc[[0] * 50].reset_index(drop=True)
    result.tables["benefits_scenarios"] = table.assign(scenario=range(50), probability=0.02, saving=range(50))

    (curve,) = result.plot.savings().data

    assert (curve.x[0], curve.y[0], curve.x[-1], curve.y[-1]) == pytest.approx((2, 49, 100, 0))


@pytest.mark.parametrize("name", OF_BENEFITS)
def test_without_benefits_a_plot_says_what_is_missing(name):
    with pytest.raises(tepplat.InputError, match=r"\[analyses.benefits\]"):
        getattr(two_stage_result().plot, name)()


def test_a_map_needs_a_network_and_a_known_case():
    result = two_stage_result()

    assert result.plot.map().layout.title.text == "The grid"
    with pytest.raises(tepplat.InputError, match="no network"):
        replace(result, nets=None).plot.map()
    with pytest.raises(tepplat.InputError, match="no map before"):
        result.plot.map("before")
    with pytest.raises(tepplat.InputError, match='"before" or "after"'):
        result.plot.map("during")
