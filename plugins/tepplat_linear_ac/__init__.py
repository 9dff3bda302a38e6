"""The `linear-ac` and `pwl-ac` physics: networks with voltages and reactive power that stay linear."""

from typing import Any

from tepplat.plugin import Network, NetworkCase, Physics, Report, Solution, hookimpl
from tepplat_linear_ac.network import build_network
from tepplat_linear_ac.options import LinearAcOptions, PwlAcOptions
from tepplat_linear_ac.report import curve_report, voltage_report
from tepplat_linear_ac.series import FirstOrder, PiecewiseLinear


class LinearAc(Physics):
    """First-order, lossless AC power flow, with voltages, reactive power and MVA limits."""

    name = "linear-ac"
    Options = LinearAcOptions
    has_voltages = True

    def build(self, block: Any, case: NetworkCase) -> Network:
        return build_network(block, case, FirstOrder(self.options), self.study)

    def report(self, solution: Solution) -> Report:
        return voltage_report(solution)


class PwlAc(Physics):
    """AC power flow with piecewise-linear sine and cosine, and so with active and reactive losses."""

    name = "pwl-ac"
    Options = PwlAcOptions
    has_voltages = True

    def build(self, block: Any, case: NetworkCase) -> Network:
        return build_network(block, case, PiecewiseLinear(self.options), self.study)

    def report(self, solution: Solution) -> Report:
        return curve_report(solution, PiecewiseLinear(self.options))


@hookimpl
def tepplat_physics() -> list[type[Physics]]:
    return [LinearAc, PwlAc]
