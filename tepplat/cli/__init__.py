"""The `tepplat` program. Commands import what they need when they run, so that `--help` is instant."""

from tepplat.cli.program import main

__all__ = ["main"]
