import copy

import pandapower as pp
import pandas as pd
import pytest

from tepplat import InputError, Study


@pytest.fixture
def scenarios(study, write):
    return lambda text, **arguments: study(scenarios=write("states.csv", text), **arguments)


def test_without_a_table_there_is_one_state_of_a_year(study):
    assert study().scenarios.to_numpy().tolist() == [["base", "1", 1, 8760, 1]]


def test_probabilities_and_hours_are_shared_equally(scenarios):
    table = scenarios("scenario,load\ndry,1\ndry,0.5\nwet,0.9\n").scenarios
    assert table.to_numpy().tolist() == [
        ["dry", "1", 0.5, 4380, 1],
        ["dry", "2", 0.5, 4380, 0.5],
        ["wet", "1", 0.5, 8760, 0.9],
    ]


def test_rounded_probabilities_are_scaled_with_a_warning(scenarios):
    made = scenarios("scenario,probability,load\na,0.333,1\na,,1\nb,0.333,1\nc,0.333,1\n")
    assert made.scenarios.probability.tolist() == pytest.approx([1 / 3] * 4)
    assert "add up to 0.999" in made.warnings[0]


@pytest.mark.parametrize(
    ("text", "periods"),
    [
        (
            "Timestamp,load\n01/02/2030 00:00,1\n01/02/2030 01:00,0.5\n",
            ["01/02/2030 00:00", "01/02/2030 01:00"],
        ),
        (",load\n2030-10-27 02:00,1\n2030-10-27 02:00,0.5\n", ["2030-10-27 02:00", "2030-10-27 02:00 (2)"]),
        ("Zeit;load\n1.2.2030 0:00;1\n1.2.2030 1:00;0,5\n", ["1.2.2030 0:00", "1.2.2030 1:00"]),
        ("Month,Day,Period,load\n1,1,1,1\n1,2,1,0.5\n", ["1 1 1", "1 2 1"]),
        ("hour,load\n0,1\n1,0.5\n", ["0", "1"]),
    ],
)
def test_times_name_the_periods_and_are_no_profiles(scenarios, text, periods):
    made = scenarios(text)
    assert made.scenarios.to_numpy().tolist() == [
        ["base", periods[0], 1, 4380, 1],
        ["base", periods[1], 1, 4380, 0.5],
    ]
    assert made.warnings == []


def test_a_datetime_index_names_the_periods(study):
    frame = pd.DataFrame({"load": [1, 0.5]}, index=pd.date_range("2030-01-01", periods=2, freq="h"))
    assert study(scenarios=frame).scenarios.period.tolist() == ["2030-01-01 00:00", "2030-01-01 01:00"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "scenario,probability\na,0.5\nb,0.4\n",
            "column 'probability': the scenarios' probabilities add up to 0.9",
        ),
        ("scenario,probability\na,0.5\na,0.25\nb,0.5\n", "row 3, column 'probability': it differs"),
        ("probability,load\n0.5,1\n0.5,2\n", "row 2, column 'probability': there is no scenario column"),
        ("scenario,load\ndry,1\nDry,1\n", "row 3, column 'scenario': this is nearly the name"),
        ("scenario,load\ndry,1\n,1\n", "row 3, column 'scenario': the cell is empty"),
        ("period,load\na,1\na,1\n", "row 3, column 'period': this is a duplicate"),
        ("hours,load\n-1,1\n", "row 2, column 'hours': -1 is negative"),
        ("hours,load\n8000,1\n,1\n", "row 3, column 'hours': the cell is empty"),
        ("hours,load\n0,1\n", "row 2, column 'hours': this scenario has no hours"),
        ("period,hours\na,-0.1\n", "row 2, column 'hours': -0.1 is negative"),
        ("period,load\na,1\nb,\n", "row 3, column 'load': the cell is empty"),
        ("time,load\n1:00,1\n,1\n", "row 3: the row has no time"),
        ("hour,load\n760,1\n8000,0.5\n", "column 'hour': unknown column. Did you mean 'hours'"),
        ("weight,load\n760,1\n8000,0.5\n", "column 'weight': unknown column. Did you mean 'hours'"),
        ("scenario,prob\na,0.9\nb,0.1\n", "column 'prob': unknown column. Did you mean 'probability'"),
        ("period,laod\na,1\n", "column 'laod': unknown column. Did you mean 'load'"),
        ("period,load_mw\na,1\n", "column 'load_mw': unknown column. Did you mean 'load'"),
        ("load\n", "the table has no rows"),
    ],
)
def test_a_bad_table_is_refused_with_place_and_cause(scenarios, text, message):
    with pytest.raises(InputError, match=r"states\.csv") as error:
        scenarios(text)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("hours,load\n24,1\n", "add up to 24, not a year's 8,760"),
        ("load,solar\n1,0.5\n", "nothing follows 'solar'"),
        ("load,season\n1,winter\n", "'season' holds no numbers"),
        ("period\npeak\n", "has no profile 'load'"),
        ("load\n2850\n", "'load' reaches 2850 times"),
    ],
)
def test_a_doubtful_table_is_warned_about(scenarios, text, warning):
    assert [warning in given for given in scenarios(text).warnings] == [True]


def test_the_profiles_section_assigns_elements_over_the_nets_own_column(five_buses, installed):
    net = copy.deepcopy(five_buses)
    net.load["profile"] = [None, "old"]
    net.ext_grid["profile"] = "imports"
    pp.create_ward(net, 1, 5, 0, 0, 0)
    pp.create_motor(net, 1, 1, 0.9, profile="south")
    profiles = {"wind": ["sgen:0"], "south": {"buses": "south"}}
    frame = pd.DataFrame({"Load": [1], "WIND": [0.5], "south": [1], "imports": [1]})
    made = Study(net, scenarios=frame, profiles=profiles)
    elements = [("load", 0), ("load", 1), ("sgen", 0), ("ext_grid", 0), ("gen", 0)]
    assert [made.profile_of(*element) for element in elements] == ["load", "south", "wind", "imports", None]
    assert (made.profile_of("ward", 0), made.profile_of("motor", 0)) == (None, "south")
    assert made.scenarios.wind.tolist() == [0.5]
    with pytest.raises(InputError, match="load:1 of the network: the scenarios have no profile 'old'"):
        Study(net, scenarios=frame)
    assert "profile columns were not used" in Study(net).warnings[0]


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({"wind": "sgen:5"}, "profiles.wind: no element matches 'sgen:5'"),
        ({"wind": "line:12"}, "profiles.wind: 'line:12' names no element"),
        ({"wind": "sgen", "load": "sgen:0"}, "sgen:0 already follows 'wind'"),
        (
            {"wind": {"table": "sgen", "busses": [7]}},
            "unknown key 'profiles.wind.busses'. Did you mean 'buses'",
        ),
        ({"winds": "sgen"}, "column 'wind': unknown column. Did you mean 'winds'"),
        ({"solar": "sgen"}, "profiles.solar: the scenarios have no profile 'solar'"),
        ({"hours": "sgen"}, "a profile can't be named 'hours'"),
    ],
)
def test_a_bad_assignment_is_refused(scenarios, profiles, message):
    with pytest.raises(InputError, match=message):
        scenarios("load,wind\n1,1\n", profiles=profiles)


def test_the_rts_gmlc_series_reads_as_published(study, reference_data):
    path = reference_data / "rts_gmlc" / "rts_gmlc_hourly_load_wind.csv"
    section = {"file": path, "divide_by": {"load_mw_area1": "peak", "309_WIND_1": 148.3}}
    table = study(scenarios=section, profiles={"load_mw_area1": "load", "309_WIND_1": "sgen"}).scenarios
    published = pd.read_csv(path)
    assert table.period.iloc[-1] == "2020 12 31 24"
    assert table["309_WIND_1"].to_numpy() == pytest.approx(published["309_WIND_1"] / 148.3)
    assert table.load_mw_area1.max() == 1
