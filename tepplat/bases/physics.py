"""The base of a set of network equations."""

from tepplat.extend.reports import Report
from tepplat.model.network import NetworkEquations
from tepplat.solve.answer.solution import Solution


class Physics(NetworkEquations):
    """Linear network equations, chosen by `model.physics` and tuned in `[physics.<name>]`."""

    study_section = "physics"

    def report(self, solution: Solution) -> Report | None:
        """Figures on the final plan, such as how well the equations hold."""
        return None
