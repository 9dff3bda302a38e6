"""Turns every component on a block into variables and linear constraints, exactly, or refuses it by name."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.gdp import Disjunct, Disjunction

from tepplat.model.blocks import CONTAINERS, component_fault, refuse_loose, variables_under

_PLAIN = {pyo.Var, pyo.Constraint, pyo.Block}
# These constrain nothing on their own.
_INERT = {pyo.Expression, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BooleanVar}
_INERT |= {pyo.BuildAction, pyo.BuildCheck}
_TRANSFORMED = {pyo.Piecewise, pyo.SOSConstraint, pyo.LogicalConstraint, Disjunct, Disjunction}
_BOUNDS_REMEDY = "Give each variable in it finite bounds"


def make_linear(root: pyo.Block) -> None:
    refuse_loose(root)
    components = list(root.component_objects(active=True, descend_into=CONTAINERS))
    for component in components:
        if component.ctype is pyo.Objective:
            remedy = "Use add_operator_cost or add_planner_cost in a state, and add_cost for investment"
            raise component_fault(component, f"is an Objective, and tepplat has its own. {remedy}")
        if component.ctype not in _PLAIN | _INERT | _TRANSFORMED:
            cause = f"is of the type {component.ctype.__name__}, which tepplat can't compile"
            raise component_fault(component, f"{cause}. Write it with variables and linear constraints")
    _spell_out_domains(root)
    if special := [component for component in components if component.ctype in _TRANSFORMED]:
        for component in special:
            if component.ctype is pyo.Piecewise:
                component.parent_block().reclassify_component_type(component, pyo.Block)
        with _implied_bounds(root):
            _transform(root, special)


def _transform(root: pyo.Block, special: list[Any]) -> None:
    for component in special:
        for data in component.values() if component.ctype is pyo.SOSConstraint else ():
            if data.active:
                _write_sos(data)
    # Logic becomes disjunctions and constraints, and those a big-M.
    for kind, name in ((pyo.LogicalConstraint, "contrib.logical_to_disjunctive"), (Disjunction, "gdp.bigm")):
        if found := list(root.component_objects(kind, active=True, descend_into=CONTAINERS)):
            try:
                with LoggingIntercept(module="pyomo"):
                    pyo.TransformationFactory(name).apply_to(root)
            except (PyomoException, ValueError, NotImplementedError) as error:
                cause = f"or another {kind.__name__} can't be made linear: {' '.join(str(error).split())}"
                raise component_fault(found[0], f"{cause} {_BOUNDS_REMEDY}") from error
    for left in root.component_data_objects(tuple(_TRANSFORMED), active=True, descend_into=CONTAINERS):
        raise component_fault(left, "belongs to no active Disjunction, so it would do nothing")


@contextmanager
def _implied_bounds(root: pyo.Block) -> Iterator[None]:
    """Limits such as a unit's are constraints, and a big-M needs them as bounds. They are put back after."""
    before = [(variable, variable.lower, variable.upper) for variable in variables_under(root.model())]
    # An infeasibility is for the solver to find and explain.
    with suppress(InfeasibleConstraintException), np.errstate(invalid="ignore"):
        fbbt(root, max_iter=2)
    try:
        yield
    finally:
        for variable, lower, upper in before:
            variable.lower, variable.upper = lower, upper


def _write_sos(sos: Any) -> None:
    """Only `level` neighbours may be nonzero: a binary chooses which."""
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    for variable in members:
        if None in variable.bounds:
            raise component_fault(sos, f"has no bounds on {variable.local_name}. {_BOUNDS_REMEDY}")
    block, firsts = _beside(sos), range(max(len(members) - sos.level + 1, 1))
    block.is_first = pyo.Var(firsts, domain=pyo.Binary)
    block.rules.add(sum(block.is_first.values()) == 1)
    for position, variable in enumerate(members):
        is_chosen = sum(block.is_first[first] for first in firsts if first <= position < first + sos.level)
        block.rules.add(variable <= variable.ub * is_chosen)
        block.rules.add(variable >= variable.lb * is_chosen)
    sos.deactivate()


def _spell_out_domains(root: pyo.Block) -> None:
    """A variable over a set of values picks one of them by binaries."""
    is_plain: dict[int, bool] = {}
    for variable in variables_under(root):
        domain = variable.domain
        if id(domain) not in is_plain:
            start, _, step = domain.get_interval()
            is_plain[id(domain)] = step == 0 or (step == 1 and (start is None or start % 1 == 0))
        if is_plain[id(domain)] or variable.fixed:
            continue
        if not domain.isfinite():
            cause = "has a domain that is neither an interval nor a finite set. Use Reals or Integers"
            raise component_fault(variable, cause)
        block, values = _beside(variable), list(domain)
        block.is_value = pyo.Var(values, domain=pyo.Binary)
        block.rules.add(sum(block.is_value.values()) == 1)
        block.rules.add(variable == sum(value * block.is_value[value] for value in values))
        variable.bounds, variable.domain = variable.bounds, pyo.Reals


def _beside(component: Any) -> pyo.Block:
    parent, block = component.parent_block(), pyo.Block()
    parent.add_component(unique_component_name(parent, "reformulated"), block)
    block.rules = pyo.ConstraintList()
    return block
