import subprocess
import sys
from types import SimpleNamespace
from typing import ClassVar

import click
import cloudpickle
import pandas as pd
import pytest

from tepplat import InputError, PluginError, Study
from tepplat.bases.check import Check
from tepplat.bases.formulation import Formulation
from tepplat.bases.physics import Physics
from tepplat.extend.hookspecs import hookimpl
from tepplat.extend.offers import NetworkFile, NetworkReader, Options
from tepplat.extend.registry import Registry
from tepplat.files.columns import Column


class Cap(Formulation):
    name = "cap"
    columns: ClassVar = {"plants": [Column("co2_t_per_mwh", "number", "", required=True, ge=0)]}

    class Options(Options):
        tonnes: float


class Other(Formulation):
    name = "another"


class Always(Check):
    name = "always"
    on_by_default = True


class Lossy(Physics):
    name = "lossy"

    class Options(Options):
        segments: int = 3


def plugin(name="mine", **offers):
    def hook(items):
        return hookimpl(lambda: items)

    return SimpleNamespace(
        __name__=name, **{f"tepplat_{kind}": hook(items) for kind, items in offers.items()}
    )


def entry(name, load):
    return SimpleNamespace(name=name, value=name, load=load)


EVERYTHING = plugin(formulations=[Cap, Other], checks=[Always], physics=[Lossy])
PLANT = {"name": "p", "bus": 7, "max_mw": 100, "cost_per_mw": 1000}


def test_sections_switch_plugins_on_with_their_options(study):
    sections = {"formulations": {"cap": {"tonnes": 5}, "another": {}}, "physics": {"lossy": {"segments": 9}}}
    made = study(plugins=[EVERYTHING], model={"physics": "lossy"}, **sections)
    assert [type(formulation) for formulation in made.formulations()] == [Other, Cap]
    assert made.formulations()[1].options.tonnes == 5
    assert made.formulations()[0] is not made.formulations()[0]
    assert [type(check) for check in made.checks()] == [Always]
    assert made.physics().options.segments == 9
    assert made.registry.origin(Cap) == "mine"


def test_enabled_false_switches_anything_off(study):
    made = study(
        plugins=[EVERYTHING], formulations={"cap": {"enabled": False}}, checks={"always": {"enabled": False}}
    )
    assert (made.formulations(), made.checks(), made.physics().name) == ([], [], "dc")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"formulations.cap": {}}, "formulations.cap.tonnes is missing"),
        ({"formulations.cap.tones": 1}, "unknown key 'formulations.cap.tones'. Did you mean 'tonnes'"),
        (
            {"formulations.cap.tonnes": "many"},
            "formulations.cap.tonnes = 'many': it should be a valid number",
        ),
        ({"formulations.cap.enabled": "no"}, "formulations.cap.enabled is 'no'"),
        ({"formulations.cap": {"enabled": False, "tones": 1}}, "unknown key"),
        ({"checks.alwys.enabled": False}, "unknown check 'alwys'. Did you mean 'always'"),
        ({"checks.cap": {}}, r"unknown check 'cap'. Write \[formulations.cap\]"),
    ],
)
def test_a_bad_plugin_section_is_refused(study, overrides, message):
    with pytest.raises(InputError, match=message):
        study(plugins=[EVERYTHING], overrides=overrides)


def test_a_plugins_columns_are_known_and_required_only_when_it_is_used(study):
    made = study(plugins=[EVERYTHING], plants=pd.DataFrame([{**PLANT, "co2_t_per_mwh": "0.4"}]))
    assert (made.plants.co2_t_per_mwh.tolist(), made.warnings) == ([0.4], [])
    unused = study(plugins=[EVERYTHING], plants=pd.DataFrame([PLANT]))
    with pytest.raises(InputError, match="there is no column 'co2_t_per_mwh'"):
        unused.with_overrides({"formulations.cap.tonnes": 1})


def test_the_order_of_registration_changes_nothing(installed):
    plugins = [plugin("z", formulations=[Other]), plugin("a", formulations=[Cap])]
    for order in (plugins, plugins[::-1]):
        assert list(Registry(order).formulations) == ["another", "cap"]
    assert Registry().formulations == {}


def test_a_plugin_that_fails_to_load_stops_only_the_studies_that_use_it(study, installed):
    installed += [entry("broken", lambda: 1 / 0), entry("good", lambda: EVERYTHING)]
    made = study(formulations={"another": {}, "broken": {"enabled": False}})
    assert len(made.formulations()) == 1
    assert ["'broken' failed to load" in warning for warning in made.warnings] == [True]
    with pytest.raises(PluginError, match="plugin 'broken' failed to load: ZeroDivisionError"):
        study(formulations={"broken": {}})
    with pytest.raises(
        InputError, match=r"unknown check 'xyz'.*failed to load: 'broken' \(ZeroDivisionError"
    ):
        study(checks={"xyz": {}})


def test_a_name_that_two_plugins_provide_is_refused(study, installed):
    twin = plugin("twin", formulations=[type("Twin", (Formulation,), {"name": "another"})])
    with pytest.raises(PluginError, match="'mine' and 'twin' both provide the formulation 'another'"):
        Registry([twin, EVERYTHING])
    installed += [entry("mine", lambda: EVERYTHING), entry("twin", lambda: twin)]
    assert "both provide" in study().warnings[0]
    with pytest.raises(PluginError, match="both provide"):
        study(formulations={"another": {}})


def test_an_installed_plugin_may_also_be_given(installed):
    installed.append(entry("mine", lambda: EVERYTHING))
    assert list(Registry([EVERYTHING]).checks) == ["always"]


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (
            plugin(formulation=[Cap]),
            "unknown hook 'tepplat_formulation'. Did you mean 'tepplat_formulations'",
        ),
        (SimpleNamespace(__name__="mine", tepplat_checks=list), "doesn't mark tepplat_checks"),
        (plugin(), "has no hooks"),
        (plugin(checks=(1 / 0 for _ in "a")), "failed in tepplat_checks: ZeroDivisionError"),
        (plugin(checks=Always), "failed in tepplat_checks: .*must return a list"),
        (plugin(checks=[Cap]), "not a subclass of Check"),
        (plugin(checks=[type("Nameless", (Check,), {})]), "Nameless needs a `name`"),
        (plugin(network_readers=[NetworkReader([".json"], print)]), "reader '.json' already exists"),
        (plugin(network_readers=[NetworkReader(".raw", print)]), "a list of suffixes"),
        (
            plugin(formulations=[type("Typo", (Other,), {"build_states": print})]),
            "Typo.build_states would never be called. Did you mean 'build_state'",
        ),
    ],
)
def test_a_plugins_mistake_is_reported_with_its_name(installed, faulty, message):
    with pytest.raises(PluginError, match=f"plugin 'mine'.*{message}"):
        Registry([faulty])


def test_plugins_add_network_readers_and_commands(five_buses, write, installed):
    readers = [
        NetworkReader([".raw"], lambda path: NetworkFile(five_buses, warnings=[path.read_text()])),
        NetworkReader([".bad"], lambda path: {}),
    ]
    plugins = [plugin(network_readers=readers, commands=[click.Command("hello")])]
    made = Study(write("grid.RAW", "left out"), plugins=plugins)
    assert (len(made.net.bus), made.warnings) == (5, ["left out"])
    assert [command.name for command in made.registry.commands] == ["hello"]
    with pytest.raises(PluginError, match=r"plugin 'mine' failed in its reader of \.bad files"):
        Study(write("grid.bad", ""), plugins=plugins)


LOCAL = """
from tepplat.bases.check import Check
from tepplat.extend.hookspecs import hookimpl

class Local(Check):
    name = "local"

@hookimpl
def tepplat_checks():
    return [Local]
"""


def test_a_local_file_is_a_plugin_that_another_process_can_receive(write, installed):
    registry = Registry([write("own.py", LOCAL)])
    assert registry.origin(registry.checks["local"]) == "own"
    receive = [sys.executable, "-c", "import pickle, sys; print(pickle.load(sys.stdin.buffer).name)"]
    assert (
        subprocess.check_output(receive, input=cloudpickle.dumps(registry.checks["local"])).strip()
        == b"local"
    )


def test_a_faulty_or_missing_local_file_is_named(write, installed):
    with pytest.raises(PluginError, match="plugin 'own' failed in its import: SyntaxError"):
        Registry([write("own.py", "def")])
    with pytest.raises(InputError, match=r"absent\.py: no such Python file"):
        Registry(["absent.py"])
