import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest

from tepplat import InputError, Study
from tepplat.study.cases import bundled_cases
from tepplat.study.settings import parse_override

CANDIDATES = "name,from_bus,to_bus,cost,x_pu,rating_mva\n{},1,3,10,0.1,100\n"
STUDY = """
format = 1
description = "Five buses"
network = "data/grid.json"
candidates = "candidates.csv"
scenarios = "states.csv"

[solver]
gap = 0.05
time_limit_s = 7
"""


@pytest.fixture
def folder(five_buses, write, installed, monkeypatch):
    # Decoding a network is slow, and tested elsewhere.
    monkeypatch.setattr("tepplat.study.networks.loading.read_net_json", lambda path, warnings: five_buses)
    write("north/data/grid.json", "{}")
    write("north/candidates.csv", CANDIDATES.format("first"))
    write("north/states.csv", "load\n1\n0.5\n0.7\n0.8\n")
    return write("north/study.toml", STUDY).parent


def test_a_folder_or_its_file_is_a_study(folder):
    for source in (folder, str(folder / "study.toml")):
        study = Study(source)
        assert (study.name, study.description, study.options.solver.gap) == ("north", "Five buses", 0.05)
        assert study.candidates.name.tolist() == ["first"]
        assert not study.is_bare


def test_arguments_win_over_the_file_and_overrides_over_both(folder):
    study = Study(folder, solver={"gap": 0.02, "method": "extensive"}, overrides={"solver.gap": 0.01})
    solver = study.options.solver
    assert (solver.gap, solver.method, solver.time_limit_s) == (0.01, "extensive", 7)


def test_overrides_make_a_new_study_on_the_same_net(folder, write, monkeypatch):
    study = Study(folder)
    monkeypatch.chdir(write("elsewhere/other.csv", CANDIDATES.format("second")).parent)
    monkeypatch.setattr("tepplat.study.networks.loading.read_net_json", None)
    changed = study.with_overrides({"candidates": "other.csv", "scenarios.reduce_to": 2})
    assert changed.net is study.net
    assert (changed.candidates.name.tolist(), len(changed.scenarios)) == (["second"], 2)
    assert (study.candidates.name.tolist(), len(study.scenarios)) == (["first"], 4)
    assert study.with_overrides({"candidates": ""}).candidates.empty
    assert study.with_overrides({"network": study.net}).net is not study.net


def test_a_variant_extends_its_base_and_each_keeps_its_own_paths(folder, write):
    write("variants/candidates.csv", CANDIDATES.format("decoy"))
    write("variants/states.csv", "load\n1\n")
    text = 'base = "../north/study.toml"\nscenarios = "states.csv"\nsolver.gap = 0.2\n'
    study = Study(write("variants/tight.toml", text))
    assert (study.name, study.description) == ("tight", "")
    assert (study.options.solver.gap, study.options.solver.time_limit_s) == (0.2, 7)
    assert (study.candidates.name.tolist(), len(study.scenarios)) == (["first"], 1)


def test_an_error_names_the_file_that_holds_the_key(folder, write):
    write("north/study.toml", STUDY.replace("gap", "gapp"))
    with pytest.raises(InputError, match=r"study.toml: unknown key 'solver.gapp'. Did you mean 'gap'"):
        Study(write("north/variant.toml", 'base = "study.toml"\nsolver.method = "auto"'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('candidats = "c.csv"', "unknown key 'candidats'. Did you mean 'candidates'"),
        ("[economic]\nbudget = 1", "unknown key 'economic'. Did you mean 'economics'"),
        ("gap = 0.1", r"unknown key 'gap'. It belongs under \[solver\]"),
        ('[model]\nplants = "p.csv"', "unknown key 'model.plants'. It belongs at the top"),
        ("economics.discount_rate = 8", "economics.discount_rate = 8: it should be less than 1"),
        ("solver.gap = nan", "solver.gap = nan: it should be a finite number"),
        ("economics.budget = false", "economics.budget is true or false. Give a number"),
        ('solver.method = "benders"', "solver.method = 'benders': it should be 'auto'"),
        ("solver = 3", "solver must be a section"),
        ("format = 2\nnew_key = 1", "this tepplat reads format 1, not format 2"),
        ("[formulations.nothing]", "unknown formulation 'nothing'"),
        ('model.physics = "DC"', "unknown physics 'DC'. Did you mean 'dc'"),
        ('plugins = ["code.py"]', "unknown key 'plugins'"),
        ("solver.gap = 0,1", "this is not valid TOML: .*line 1"),
        ('base = "bad.toml"', "it is its own base"),
        ("", "the study names no network"),
        ("network = 5", "network can't be of type int"),
        ('network = "data/grid.json"\ncandidates = 5', "candidates can't be of type int"),
        ("a" + ".a" * 20_000 + " = 1", "it is nested deeper than the limit"),
        ("a = {" + "a." * 20_000 + "a = 1}", "it is nested deeper than the limit"),
        ("a = " + "[" * 5000 + "]" * 5000, "it is nested deeper than the limit"),
        ("#" * 1_000_001, "too many bytes"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_study_file_is_refused(folder, write, text, message):
    with pytest.raises(InputError, match=f"bad.toml: {message}"):
        Study(write("north/bad.toml", text))


def test_a_missing_table_is_named(folder):
    (folder / "states.csv").unlink()
    with pytest.raises(InputError, match=r"states.csv: no such file"):
        Study(folder)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=0.5", 0.5),
        ("a.b = False", False),
        ("a.b=[1, 2]", [1, 2]),
        ("a.b={c = 1}", {"c": 1}),
        ('a.b="7"', "7"),
        ("a.b=pwl-ac", "pwl-ac"),
        ("a.b=x=y.csv", "x=y.csv"),
        ("a.b=1#2.csv", "1#2.csv"),
        ("a.b=2030-01-01", "2030-01-01"),
    ],
)
def test_an_override_is_toml_or_a_bare_string(text, value):
    assert parse_override(text) == ("a.b", value)


@pytest.mark.parametrize("text", ["solver.gap", "=1", "a=[1, 2"])
def test_a_malformed_override_is_refused(text):
    with pytest.raises(InputError):
        parse_override(text)


def test_a_net_is_copied_and_alone_makes_a_bare_study(study, five_buses):
    bare = study(checks={}, solver={"workers": 1})
    pp.create_bus(bare.net, 20)
    assert len(five_buses.bus) == 5
    assert bare.is_bare
    assert not study(economics={"budget": 1}).is_bare
    assert not study(scenarios=pd.DataFrame({"load": [1]})).is_bare


def test_bundled_cases_are_found_by_name_and_can_be_a_base(write):
    assert all(bundled_cases().values())
    assert len(Study(write("mine.toml", 'base = "garver6"')).net.bus) == 6
    with pytest.raises(InputError, match="Did you mean 'garver6'"):
        Study("garver")


def test_listing_cases_and_plugins_imports_nothing_heavy():
    code = "import sys, tepplat.extend.registry, tepplat.study.settings; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
