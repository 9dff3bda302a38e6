"""Which bounds hold for which problem.

A wrapper with its own `wrap_evaluate` defines the problem, and answers for its bound. One without leaves the
problem as it is, so its answer may claim no more than the searches that it ran have proven of that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from tepplat.model.problem import Problem
from tepplat.solve.answer.solution import Solution


@dataclass(frozen=True)
class Answer:
    """What a planner returned when it was asked to solve a problem."""

    asked: Problem
    solution: Solution


def has_same_data(one: Problem, other: Problem) -> bool:
    """Whether the two differ in nothing but formulations and outages that must be survived."""
    likely = [[outage for outage in own.outages if outage.probability is not None] for own in (one, other)]
    return one is other or (
        (one.grid, one.stages, one.physics, likely[0]) == (other.grid, other.stages, other.physics, likely[1])
        and (one.study.options.economics, one.study.options.model)
        == (other.study.options.economics, other.study.options.model)
        and one.scenarios.equals(other.scenarios)
    )


def relaxes(one: Problem, other: Problem) -> bool:
    """Whether every plan of the other is a plan of this one, at the same cost."""
    return (
        has_same_data(one, other)
        and one.formulations == other.formulations
        and set(one.outages) <= set(other.outages)
    )


def asked_for(solution: Solution, answers: Sequence[Answer]) -> Problem:
    """The problem that a solution's figures are of. An inner wrapper may have put another in its place."""
    return next(
        (a.asked for a in reversed(answers) if a.solution.problem is solution.problem), solution.problem
    )


def proven_bound(problem: Problem, answers: Sequence[Answer]) -> float | None:
    bounds = (a.solution.bound for a in answers if relaxes(a.asked, problem))
    return max((bound for bound in bounds if bound is not None), default=None)
