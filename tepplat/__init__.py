"""Transmission expansion planning on pandapower grids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tepplat.errors import InputError, PluginError, SolverError, TepplatError
    from tepplat.orchestrator.entries import plan, sweep, validate
    from tepplat.progress import Progress
    from tepplat.report.result import Result, load_result
    from tepplat.study.study import Study

    __version__: str

__all__ = [
    "InputError",
    "PluginError",
    "Progress",
    "Result",
    "SolverError",
    "Study",
    "TepplatError",
    "load_result",
    "plan",
    "sweep",
    "validate",
]

# Imported on first use: pandapower takes seconds to load, and `tepplat --help` must not wait for it.
_HOMES = {
    "InputError": "errors",
    "PluginError": "errors",
    "Progress": "progress",
    "Result": "report.result",
    "SolverError": "errors",
    "Study": "study.study",
    "TepplatError": "errors",
    "load_result": "report.result",
    "plan": "orchestrator.entries",
    "sweep": "orchestrator.entries",
    "validate": "orchestrator.entries",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tepplat")
    if name not in _HOMES:
        raise AttributeError(f"module 'tepplat' has no attribute {name!r}")
    return getattr(import_module(f"tepplat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
