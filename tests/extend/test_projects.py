"""The example plugin, and the project that `new-plugin` writes."""

import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from tepplat.cli import main

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"


def new_plugin(name, folder):
    return CliRunner().invoke(main, ["new-plugin", name, "-o", str(folder)], catch_exceptions=False)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    assert new_plugin("Spare-Room", folder).exit_code == 0
    return folder


@pytest.fixture(params=["new", pytest.param("example", marks=pytest.mark.slow)])
def any_project(request, project):
    return project if request.param == "new" else EXAMPLE


def test_its_own_tests_pass(any_project, monkeypatch):
    monkeypatch.syspath_prepend(any_project)
    (file,) = any_project.glob("tests/test_*.py")
    tests = [test for name, test in runpy.run_path(str(file)).items() if name.startswith("test_")]

    assert len(tests) == 2
    for test in tests:
        test()


def test_it_builds_a_wheel_with_its_entry_point(any_project, tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(command, cwd=any_project, check=True, capture_output=True)

    (module,) = any_project.glob("*.py")
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        entry_points = next(name for name in wheel.namelist() if name.endswith("entry_points.txt"))
        assert module.name in wheel.namelist()
        assert (
            f"[tepplat]\n{module.stem.removeprefix('tepplat_')} = {module.stem}"
            in wheel.read(entry_points).decode()
        )


def test_a_project_is_never_overwritten(project):
    done = new_plugin("other", project)

    assert (done.exit_code, "exists already" in done.stderr) == (2, True)
    assert "spare_room" in (project / "pyproject.toml").read_text()


def test_an_installed_plugins_name_is_refused(tmp_path):
    assert new_plugin("atc", tmp_path).exit_code == 2
