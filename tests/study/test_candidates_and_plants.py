import math

import pandas as pd
import pytest

from tepplat import InputError

LINE = {"name": "a", "from_bus": 1, "to_bus": 3, "cost": 10, "x_pu": 0.1, "rating_mva": 100}
NO_IMPEDANCE = {"x_pu": None, "rating_mva": None}
PLANT = {"name": "p", "bus": 7, "max_mw": 100, "cost_per_mw": 1000}


@pytest.fixture
def refusal(study, write):
    """The message for a file whose second row, the third line, has these changes."""

    def refusal(what, good, changes):
        rows = pd.DataFrame([good, {**good, "name": "b", **changes}])
        with pytest.raises(InputError) as error:
            study(**{what: write(f"{what}.csv", rows.to_csv(index=False))})
        return str(error.value).partition(f"{what}.csv, row 3, ")[2]

    return refusal


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"to_bus": 4}, "column 'to_bus': unknown bus '4'"),
        ({"to_bus": "C"}, "column 'to_bus': unknown bus 'C'. That is a bus's name"),
        ({"to_bus": 1}, "column 'to_bus': both ends are the same bus"),
        ({"to_bus": None}, "column 'to_bus': the cell is empty"),
        ({"x_pu": 0}, "column 'x_pu': the reactance is zero"),
        ({"x_pu": "nan"}, "column 'x_pu': 'nan' is not a number"),
        ({"rating_mva": -5}, "column 'rating_mva': -5 is negative"),
        ({"rating_mva": None}, "column 'rating_mva': the cell is empty"),
        ({"name": "a"}, "column 'name': 'a' is a duplicate of row 2"),
        ({"annual_cost": 1}, "column 'cost': both cost and annual_cost"),
        ({"cost": None}, "column 'cost': neither cost nor annual_cost"),
        ({"cost": math.inf}, "column 'cost': inf is too large"),
        ({"max_count": 10**9}, "column 'max_count': 1e+09 is out of range. It must be at most 1,000"),
        ({"kind": "hvcd"}, "column 'kind': unknown kind 'hvcd'. Did you mean 'hvdc'?"),
        ({"kind": "hvdc"}, "column 'x_pu': it conflicts with an hvdc link"),
        ({"like": "line:12"}, "column 'rating_mva': it conflicts with like"),
        ({"q_mvar": -30}, "column 'q_mvar': it conflicts with x_pu"),
        ({"min_angle_degree": 9, "max_angle_degree": 3}, "column 'min_angle_degree': it is above"),
        (NO_IMPEDANCE, "column 'x_pu': the cell is empty or NaN, and there is no other electrical data"),
        ({**NO_IMPEDANCE, "like": "line:0"}, "column 'like': the network has no line 0"),
        ({**NO_IMPEDANCE, "like": "line:12", "kind": "trafo"}, "column 'like': a trafo can't be like a line"),
        ({**NO_IMPEDANCE, "std_type": "149-AL1/24-ST1A 110.0"}, "column 'length_km': a line of a std_type"),
        (
            {**NO_IMPEDANCE, "std_type": "25 MVA 110/20"},
            "column 'std_type': the network has no line or trafo",
        ),
    ],
)
def test_a_bad_candidate_is_refused_with_place_and_cause(refusal, changes, message):
    assert refusal("candidates", LINE, changes).startswith(message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bus": 0}, "column 'bus': unknown bus '0'"),
        ({"max_mw": -1}, "column 'max_mw': -1 is negative"),
        ({"annual_cost_per_mw": 1}, "column 'cost_per_mw': both"),
        ({"block_mw": 150}, "column 'block_mw': one block is more than max_mw"),
        ({"block_mw": 1e-6}, "column 'block_mw': it makes more than the limit"),
        ({"connection_km": 20}, "column 'connection_cost_per_mw_km': neither"),
        (
            {"connection_cost_per_mw_km": 20},
            "column 'connection_km': the connection has a price but no length",
        ),
        ({"profile": "wind"}, "column 'profile': the scenarios have no profile 'wind'"),
    ],
)
def test_a_bad_plant_is_refused_with_place_and_cause(refusal, changes, message):
    assert refusal("plants", PLANT, changes).startswith(message)


def test_every_way_to_describe_a_candidate(study):
    ends = {"from_bus": 1, "to_bus": 7, "annual_cost": 1}
    rows = [
        {**LINE, "rating_mva": math.inf, "note": "unrated"},
        {"name": 2, **ends, "like": "Line: 12", "max_count": 3},
        {"name": "c", **ends, "std_type": "149-AL1/24-ST1A 110.0", "length_km": 5},
        {"name": "d", **ends, "kind": "HVDC", "rating_mva": 50},
        {"name": "e", "from_bus": 9, "cost": 1, "q_mvar": -30},
    ]
    made = study(candidates=pd.DataFrame(rows))
    table = made.candidates
    assert table.name.tolist() == ["a", "2", "c", "d", "e"]
    assert table.kind.tolist() == [None, None, None, "hvdc", "shunt"]
    assert table.to_bus.tolist() == [3, 7, 7, 7, None]
    assert table.max_count.tolist() == [1, 3, 1, 1, 1]
    assert table.like.iloc[1] == "line:12"
    assert made.warnings == []


def test_a_plant_may_not_share_a_name_with_a_candidate(study):
    with pytest.raises(InputError, match="duplicate of a candidate's name"):
        study(candidates=pd.DataFrame([LINE]), plants=pd.DataFrame([{**PLANT, "name": "a"}]))


def test_the_number_of_circuits_is_limited(study):
    rows = [{**LINE, "name": str(number), "max_count": 1000} for number in range(101)]
    with pytest.raises(InputError, match="too many circuits: 101,000"):
        study(candidates=pd.DataFrame(rows))


def test_buses_by_name(study):
    made = study(candidates=pd.DataFrame([{**LINE, "from_bus": " D", "to_bus": "A"}]), bus_ids="name")
    assert made.candidates[["from_bus", "to_bus"]].to_numpy().tolist() == [[7, 1]]
    assert made.bus_label(7) == "D"
    with pytest.raises(InputError, match="here: unknown bus '7'"):
        made.bus_index(7, "here")


def test_buses_by_list_or_zone(study):
    made = study()
    assert made.bus_indices("south", "here") == [3, 7]
    assert made.bus_indices([9, "1", 9.0], "here") == [9, 1]
    with pytest.raises(InputError, match=r"here: unknown zone or bus 'suoth'. Did you mean 'south'"):
        made.bus_indices("suoth", "here")
