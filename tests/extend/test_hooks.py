"""Every hook and every method that a plugin can define is documented, and has its effect."""

import inspect
import re
from importlib.metadata import EntryPoint
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import tepplat
from support import everything_plugin
from tepplat import plugin, testing
from tepplat.ac.flow import Violation
from tepplat.cli import main
from tepplat.extend import hookspecs, registry
from tepplat.model.topology import Topology
from tepplat.study.study import Extension
from tepplat.workers import Workers

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "plugins.md").read_text(encoding="utf-8")
HOOKS = [name for name in vars(hookspecs) if name.startswith("tepplat_")]


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def documented(text):
    return {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", code)}


def section(*titles):
    return "".join(part for part in re.split(r"\n##+ ", PAGE) if part.split("\n")[0] in titles)


def test_every_hook_and_public_name_is_documented():
    assert set(HOOKS) <= documented(section("Hooks"))
    assert {*plugin.__all__, *testing.__all__} - documented(
        PAGE + (DOCS / "reference.md").read_text(encoding="utf-8")
    ) == set()


def members(cls):
    """Its fields, the attributes that its instances set, and what it has beyond a library's base class."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("tepplat")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    names |= {
        name for base in own for name in re.findall(r"self\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(base))
    }
    return {name for name in names if not name.startswith(("_", "model_"))}


RECORDS = [
    *(
        cls
        for face in (plugin, plugin.ac, tepplat)
        for name in face.__all__
        if inspect.isclass(cls := getattr(face, name))
    ),
    Topology,
    Violation,
    Workers,
]


@pytest.mark.parametrize("cls", dict.fromkeys(RECORDS), ids=lambda cls: cls.__name__)
def test_every_public_class_has_a_reference_of_all_its_members(cls):
    pages = "\n".join(
        page.read_text(encoding="utf-8") for page in (DOCS / "reference.md", DOCS / "plugins.md")
    )
    parts = {part.split("\n")[0]: part for part in re.split(r"\n##+ ", pages)}
    text = "".join(part for title, part in parts.items() if cls.__name__ in documented(title))
    if issubclass(cls, Extension):
        text += parts["What all the classes share"] + parts["Wrapping the solve"] + parts["`Formulation`"]
    if cls is tepplat.Result:
        text = (DOCS / "results.md").read_text(encoding="utf-8")

    assert members(cls) - documented(text) == set()


def test_the_plugin_below_uses_every_hook_and_member():
    assert set(HOOKS) <= set(vars(everything_plugin))
    classes = [
        everything_plugin.Everything,
        everything_plugin.Lines,
        everything_plugin.Saving,
        everything_plugin.Transport,
    ]
    owners = {owner for cls in classes for owner in cls.__mro__[1:-1]}
    for owner in owners:
        defined = {name for cls in classes if issubclass(cls, owner) for name in vars(cls)}
        assert (public(owner) & set(vars(owner))) - defined <= {"study_section"}


def test_each_has_its_effect(tmp_path):
    (tmp_path / "town.load").write_text("40")
    candidate = {
        "name": "second",
        "from_bus": 0,
        "to_bus": 1,
        "like": "line:0",
        "annual_cost": 1000,
        "permit": 70,
    }
    study = tepplat.Study(
        tmp_path / "town.load",
        candidates=pd.DataFrame([candidate]),
        plugins=[everything_plugin],
        model={"physics": "transport"},
        formulations={"everything": {}},
        checks={"ac": {"enabled": False}},
    )

    result = tepplat.plan(study)
    validated = tepplat.validate(study, result.plan)

    energy_mwh = 3 * 8760 * (40 + 10)
    costs = {"investment": 3 * 1000, "permits": 70, "operation": 2 * energy_mwh, "levy": energy_mwh}
    assert result.costs == pytest.approx(costs | {"shedding": 0, "risk": sum(costs.values()) / 2})
    assert result.plan[["name", "year"]].to_numpy().tolist() == [
        ["second", 2030]
    ]  # only the outage calls for it
    assert validated.objective == pytest.approx(result.objective)
    assert [r.formulations["everything"]["headline"] for r in (result, validated)] == ["solved", "evaluated"]
    assert result.formulations["transport"]["headline"] == "no voltage law"
    assert result.checks == {"lines": {"passed": True, "headline": "2 lines"}}
    assert result.analyses == validated.analyses == {"saving": {"headline": "building nothing is infeasible"}}
    assert result.net().bus.served_mw.tolist() == [50, 50]
    assert result.charts[0].table == "everything_accounts"
    assert "The line is made up." in result.warnings


@pytest.fixture
def cli(monkeypatch):
    """The program, with that plugin and a broken one installed."""
    modules = {"everything": "support.everything_plugin", "broken": "no_such_module"}
    installed = [EntryPoint(name, module, "tepplat") for name, module in modules.items()]
    monkeypatch.setattr(registry, "entry_points", lambda group: installed)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_a_plugins_command(cli):
    assert cli("halve").output == "5\n"
    assert "Divide ten." in cli("halve --help").output
    assert cli("halve --by x").exit_code == 2
    failed = cli("halve --by 0")
    assert failed.exit_code == 1
    assert "plugin 'everything' failed in its command 'halve': ZeroDivisionError" in failed.stderr


def test_all_that_plugins_offer_is_listed(cli):
    listed = " ".join(cli("plugins").output.split())

    for offer in [
        "formulation everything",
        "check lines",
        "physics transport",
        "reader .load",
        "command halve",
    ]:
        assert f"{offer} everything" in listed
    assert "'broken' failed to load: ModuleNotFoundError" in listed


def test_a_plugins_options_are_shown(cli):
    shown = " ".join(cli("plugins everything").output.split())

    assert "[formulations.everything] Uses every method of a formulation." in shown
    assert "extra_mw 10 Added to the first load." in shown
    assert "permit A fee." in shown
    assert cli("plugins broken").exit_code == 1
