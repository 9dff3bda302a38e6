import pandapower as pp
import pytest

from tepplat import Study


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
    """The entry points that a registry finds: none, until a test adds some."""
    entries = []
    monkeypatch.setattr("tepplat.registry.entry_points", lambda group: entries)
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
