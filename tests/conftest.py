import copy
import os
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pytest

from support.ac_reference import two_buses
from support.grid_checks import menagerie
from support.systems import sound_rts24
from tepplat import Study


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if "slow" in item.keywords:
                item.add_marker(pytest.mark.skip(reason="needs --slow"))


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's benchmark files, which the project doesn't carry."""
    folder = os.environ.get("TEPPLAT_REFERENCE_DATA")
    if not folder:
        pytest.skip("TEPPLAT_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def network():
    """A fresh copy of a named net. Building one takes far longer than copying it."""
    own = {"rts24": sound_rts24, "menagerie": menagerie, "two_buses": two_buses}
    built = cache(lambda name: (own.get(name) or getattr(pandapower.networks, name))())
    return lambda name: copy.deepcopy(built(name))


@pytest.fixture(scope="session")
def five_buses():
    """Buses with gaps in their indices, two zones, two loads, a wind farm and a transformer."""
    net = pp.create_empty_network(name="five")
    for index, name, zone in [(1, "A", "north"), (2, "B", "north"), (3, "C", "south"), (7, "D", "south")]:
        pp.create_bus(net, 110, name=name, zone=zone, index=index)
    pp.create_bus(net, 20, name="E", index=9)
    pp.create_ext_grid(net, 1)
    pp.create_line(net, 1, 2, 10, "149-AL1/24-ST1A 110.0", index=12)
    pp.create_transformer(net, 7, 9, "25 MVA 110/20 kV")
    pp.create_load(net, 2, 100)
    pp.create_load(net, 3, 50)
    pp.create_sgen(net, 7, 80)
    return net


@pytest.fixture
def installed(monkeypatch):
    """The entry points that a registry finds: DC physics and the readers, until a test adds more."""
    entries = [entry for entry in entry_points(group="tepplat") if entry.name in ("dc", "formats")]
    monkeypatch.setattr("tepplat.extend.registry.entry_points", lambda group: entries)
    return entries


@pytest.fixture
def study(five_buses, installed):
    """Makes a study of `five_buses`."""
    return lambda **arguments: Study(five_buses, **arguments)


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file in the test's folder."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(autouse=True)
def benefits_only_where_they_are_seen(request, monkeypatch):
    """Costing other plans would double the time of the tests of planning itself."""
    if not {"benefits", "cli", "report", "results", "orchestrator", "test_docs.py"} & set(
        request.path.parts[-2:]
    ):
        monkeypatch.setattr("tepplat_benefits.Benefits.on_by_default", False)
