"""Calling formulations on a model, and catching what they do at the wrong moment."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from tepplat.errors import blame, calling_line, did_you_mean
from tepplat.model.blocks import is_loose
from tepplat.study.study import Extension

_RULES = (pyo.Constraint, pyo.SOSConstraint, pyo.LogicalConstraint, pyo.Objective, Disjunction)


@dataclass
class Calls:
    """Who is writing on a model, and in which method."""

    hook: str = ""
    owner: str = ""
    number: int = -1

    def call(self, formulation: Extension, number: int, hook: str, *arguments: Any) -> None:
        with self._entered(formulation.name, number, hook), blame(formulation.name, hook):
            if is_loose(getattr(formulation, hook)(*arguments)):
                raise TypeError("it returns a constraint, which would do nothing. Put it on the block")
            for name, value in vars(formulation).items():
                if isinstance(value, _RULES) and value.parent_block() is None:
                    raise TypeError(
                        f"self.{name} would do nothing. Put it on a block, such as state.operator"
                    )

    def require(self, what: str, *hooks: str) -> None:
        """Refuse what would have no effect, or a wrong one, at this point."""
        if self.hook not in hooks:
            now = f"in {self.hook}" if self.hook else "once the model is built"
            raise RuntimeError(f"{what} can't be used {now}. It belongs in {' or '.join(hooks)}")

    def source(self, what: str) -> str:
        """Words for something that is being added, should it prove faulty when it is compiled."""
        return f"plugin '{self.owner}' ({calling_line()}): {what}" if self.hook else what

    @contextmanager
    def _entered(self, owner: str, number: int, hook: str) -> Iterator[None]:
        before = self.hook, self.owner, self.number
        self.hook, self.owner, self.number = hook, owner, number
        try:
            yield
        finally:
            self.hook, self.owner, self.number = before


class Facade:
    """What a formulation is handed. It is no Pyomo block, so a component put on it would be lost."""

    def __setattr__(self, name: str, value: Any) -> None:
        if is_loose(value):
            raise TypeError(f"'{name}' must go on a block, such as state.operator or investment.block")
        super().__setattr__(name, value)

    if not TYPE_CHECKING:  # else any name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            known = [own for own in dir(self) if not own.startswith("_")]
            raise AttributeError(f"{type(self).__name__} has no '{name}'. {did_you_mean(name, known)}")


def overrides(formulation: Extension, method: str) -> bool:
    """Whether its class has its own version of a method of its base class."""
    return sum(method in vars(cls) for cls in type(formulation).__mro__) > 1
