import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import click
import pytest

from tepplat.cli import main
from tepplat.cli.options import swept_values
from tepplat.cli.terminal import command_line

DOCS = Path(__file__).parents[2] / "docs"


def test_help_imports_nothing_heavy():
    script = "import sys, tepplat.cli; tepplat.cli.main(['-h'], standalone_mode=False); print(*sys.modules)"

    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout

    modules = set(shown.splitlines()[-1].split())
    assert "new-plugin" in shown
    assert not {"numpy", "pandas", "pandapower", "pyomo", "pydantic", "rich", "pluggy"} & modules


def test_version(cli):
    assert cli("--version").output == f"tepplat {version('tepplat')}\n"


def test_cases(cli):
    assert "garver6/fixed" in cli("cases").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("valdate garver6", "Did you mean 'validate'"),
        ("run garver7", "Did you mean 'garver6'"),
        ("run garver6 --set solver.gap", "section.key=value"),
        ("run garver6 --set solver.gapp=1", "gap'"),
        ("run garver6 --start missing.csv", "missing.csv"),
        ("sweep garver6 solver.gap", "should look like"),
        ("plugins dcc", "Did you mean 'dc'"),
        ("init missing.json", "missing.json"),
        ("new-plugin 9lives", "starting with a letter"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, arguments, message):
    done = cli(*arguments.split())

    assert done.exit_code == 2
    assert message in done.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1e3,2.5", [0, 1000.0, 2.5]),
        ("dc, linear-ac", ["dc", "linear-ac"]),
        ("true,false", [True, False]),
        ("[1,2],[3]", [[1, 2], [3]]),
    ],
)
def test_swept_values(text, values):
    assert swept_values(None, None, f"a.b={text}") == ("a.b", values)


def test_every_command_and_option_is_documented():
    page = (DOCS / "commands.md").read_text(encoding="utf-8")

    for name, command in main.commands.items():
        assert f"tepplat {name}" in page
        for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
            assert all(flag in page for flag in option.opts), option.opts


@pytest.mark.parametrize(
    ("platform", "typed"),
    [("win32", r'run "C:\my grid" C:\grid'), ("linux", r"run 'C:\my grid' 'C:\grid'")],
)
def test_printed_commands_are_quoted_for_the_systems_shell(platform, typed, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)

    assert command_line("run", r"C:\my grid", r"C:\grid") == typed
