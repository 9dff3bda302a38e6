"""All that a plugin may import from tepplat."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tepplat.errors import InputError, SolverError, did_you_mean
from tepplat.extensions import Check, CheckContext, Formulation, NetworkFile, NetworkReader, Physics
from tepplat.grid.elements import BASE_MVA, Branch, Bus, CostCurve, Grid, Link, Load, Plant, Shunt, Unit
from tepplat.grid.state_nets import StateNets
from tepplat.growth.case import Growth
from tepplat.growth.criterion import GrowthCriterion
from tepplat.hookspecs import hookimpl
from tepplat.model.decisions import Decision
from tepplat.model.investment import Investment
from tepplat.model.network import Network, NetworkCase
from tepplat.model.problem import Outage, Problem, Stage
from tepplat.model.state import State
from tepplat.reports import Chart, Report
from tepplat.solve.planner import Planner
from tepplat.solve.solution import Solution
from tepplat.study.columns import Column, refuse_rows
from tepplat.study.options import Options
from tepplat.study.study import Study

if TYPE_CHECKING:
    from tepplat import ac

__all__ = [
    "BASE_MVA",
    "Branch",
    "Bus",
    "Chart",
    "Check",
    "CheckContext",
    "Column",
    "CostCurve",
    "Decision",
    "Formulation",
    "Grid",
    "Growth",
    "GrowthCriterion",
    "InputError",
    "Investment",
    "Link",
    "Load",
    "Network",
    "NetworkCase",
    "NetworkFile",
    "NetworkReader",
    "Options",
    "Outage",
    "Physics",
    "Planner",
    "Plant",
    "Problem",
    "Report",
    "Shunt",
    "Solution",
    "SolverError",
    "Stage",
    "State",
    "StateNets",
    "Study",
    "Unit",
    "ac",
    "did_you_mean",
    "hookimpl",
    "refuse_rows",
]


def __getattr__(name: str) -> Any:
    if name == "ac":  # loads pandapower, which listing the plugins doesn't need
        return import_module("tepplat.ac")
    raise AttributeError(f"module 'tepplat.plugin' has no attribute {name!r}")
