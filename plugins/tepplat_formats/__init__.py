"""Readers of other tools' network files."""

from pathlib import Path

from tepplat.plugin import NetworkFile, NetworkReader, hookimpl


def _matpower(path: Path) -> NetworkFile:
    """MATPOWER cases of version 2, with PowerModels' candidates."""
    from tepplat_formats.matpower.reader import read_matpower  # loads pandapower, which takes seconds

    return read_matpower(path)


@hookimpl
def tepplat_network_readers() -> list[NetworkReader]:
    return [NetworkReader([".m"], _matpower)]
