"""The equations and limits of each AC circuit."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from math import hypot, inf
from typing import Any

from tepplat.plugin import BASE_MVA, Branch, NetworkCase
from tepplat_linear_ac import polygon
from tepplat_linear_ac.series import FirstOrder, Reach, impedance_pu
from tepplat_linear_ac.voltages import Voltage, is_charged
from tepplat_linear_ac.writer import Writer, is_number

# Charging below this share of the rating enters the MVA limit at 1 pu, which halves the limit's rows.
_LIGHT_CHARGING = 0.1


@dataclass(frozen=True)
class Flow:
    """A circuit's variables, all zero while it is open."""

    p_mw: Any  # the mean of the two ends of the series impedance
    q_mvar: Any
    loss_mva: Any  # what that impedance takes
    square: Any  # the squared voltage at the from bus, if the circuit has charging


class Circuits:
    """Writes the branches of one copy of the network."""

    def __init__(
        self,
        writer: Writer,
        case: NetworkCase,
        law: FirstOrder,
        angles: Sequence[Any],
        voltages: list[Voltage],
    ) -> None:
        self._writer, self._law, self._angles, self._voltages = writer, law, angles, voltages
        self._grid, self._topology = case.grid, case.topology
        self._highest_share = max(case.topology.highest_rating_share, 1.0)

    def add_all(self) -> list[Flow]:
        """A circuit that is closed only while an identical one beside it is just copies that one's flow."""
        branches = self._grid.branches
        spans_rad = [max(map(abs, self._angle_range_rad(branch))) for branch in branches]
        flows: list[Flow] = []
        written: dict[tuple, list[tuple[Branch, Flow]]] = {}
        for branch, open_rad in zip(branches, self._topology.open_angles_rad(spans_rad), strict=True):
            twins = written.setdefault(_design(branch), [])
            if leader := next((twin for twin in twins if self._leads(twin[0], branch)), None):
                flows.append(self._follow(branch, *leader))
            else:
                flows.append(self._add(branch, open_rad))
                twins.append((branch, flows[-1]))
        return flows

    def ends(self, branch: Branch, flow: Flow) -> list[tuple[Any, Any]]:
        """The MW and Mvar that enter the circuit at its from end and at its to end."""
        lost = self._law.loss_pu(branch) / impedance_pu(branch) / 2
        return [
            (p_mw + lost.real * flow.loss_mva, q_mvar + lost.imag * flow.loss_mva)
            for p_mw, q_mvar in _lossless_ends(branch, flow)
        ]

    def _reach(self, branch: Branch) -> Reach:
        return Reach.of(branch, self._grid, self._highest_share)

    def _angle_range_rad(self, branch: Branch) -> tuple[float, float]:
        span_rad = self._law.span_rad(branch, self._reach(branch))
        low_rad, high_rad = branch.min_angle_rad - branch.shift_rad, branch.max_angle_rad - branch.shift_rad
        return max(low_rad, -span_rad), min(high_rad, span_rad)

    def _largest_flow(self, branch: Branch) -> tuple[float, float]:
        """Bounds on the size of `p_mw` and `q_mvar` that the other limits imply."""
        reach, r_pu, x_pu = self._reach(branch), abs(branch.r_pu), abs(branch.x_pu)
        across_pu = self._law.span_rad(branch, reach) / branch.tap
        scale = BASE_MVA / impedance_pu(branch) ** 2
        return (
            min(reach.series_mva, scale * (x_pu * across_pu + r_pu * reach.drop_pu)),
            min(reach.series_mva, scale * (r_pu * across_pu + x_pu * reach.drop_pu)),
        )

    def _leads(self, leader: Branch, branch: Branch) -> bool:
        is_built_first = leader.candidate is None or (
            leader.candidate == branch.candidate and leader.circuit < branch.circuit
        )
        return is_built_first and not (self._topology.lost(leader) & ~self._topology.lost(branch)).any()

    def _add(self, branch: Branch, open_rad: Any) -> Flow:
        writer, closed, z_pu = self._writer, self._topology.in_service(branch), impedance_pu(branch)
        start, end = self._voltages[branch.from_bus], self._voltages[branch.to_bus]
        p_mw, q_mvar = self._add_powers(branch)
        across, drop = branch.x_pu * p_mw - branch.r_pu * q_mvar, _drop(branch, p_mw, q_mvar)
        angle, loss_mva = self._law.add_law(
            writer, branch, self._grid, self._reach(branch), across, drop, closed
        )
        flow = Flow(p_mw, q_mvar, loss_mva, self._charging_square(branch))

        driven = self._angles[branch.from_bus] - self._angles[branch.to_bus] - BASE_MVA * branch.shift_rad
        writer.within(-BASE_MVA / z_pu * open_rad, (driven - angle) / z_pu, BASE_MVA / z_pu * open_rad)
        if is_charged(branch) and not is_number(closed):
            # As tight as a big-M can be: what is left of the to bus's voltage is within that bus's limits.
            low, rest, high = end.low, end.square - flow.square / branch.tap**2 + 2 * drop, end.high
        else:
            low, high = end.low - start.high / branch.tap**2, end.high - start.low / branch.tap**2
            rest = end.square - start.square / branch.tap**2 + 2 * drop
        writer.within(low / z_pu * (1 - closed), rest / z_pu, high / z_pu * (1 - closed))

        low_rad, high_rad = self._angle_range_rad(branch)
        if min(-low_rad, high_rad) < self._law.implied_angle_rad(branch, self._reach(branch)):
            scale = BASE_MVA / z_pu * closed
            writer.within(low_rad * scale, angle / z_pu, high_rad * scale, (branch.name, "angle"))
        self._add_polygon(branch, flow)
        return flow

    def _follow(self, branch: Branch, leader: Branch, led: Flow) -> Flow:
        writer, closed = self._writer, self._topology.in_service(branch)
        for kind in ("rating", "angle"):
            if (leader.name, kind) in writer.limits:
                writer.limits[branch.name, kind] = writer.limits[leader.name, kind]
        if not self._topology.is_switched(branch):
            return led
        alone = self._topology.in_service(leader) - closed
        p_mw, q_mvar = (
            writer.switched(value, -most, most, closed, alone)
            for value, most in zip((led.p_mw, led.q_mvar), self._largest_flow(branch), strict=True)
        )
        loss_mva = led.loss_mva
        if not is_number(loss_mva):
            most_mva = self._law.largest_loss_mva(branch, self._grid, self._reach(branch))
            loss_mva = writer.switched(loss_mva, 0.0, most_mva, closed, alone)
        return Flow(p_mw, q_mvar, loss_mva, self._charging_square(branch))

    def _charging_square(self, branch: Branch) -> Any:
        start, closed = self._voltages[branch.from_bus], self._topology.in_service(branch)
        if not is_charged(branch):
            return 0.0
        if is_number(closed):
            return closed * start.square
        return self._writer.switched(start.square, start.low, start.high, closed, 1 - closed)

    def _add_powers(self, branch: Branch) -> list[Any]:
        """Where it can be, a power's own bound is a side of the polygon."""
        closed, limit = self._topology.in_service(branch), (branch.name, "rating")
        powers = []
        for side, most in zip(self._sides, self._largest_flow(branch), strict=False):
            if _is_light(branch) and self._can_bind(branch, side):
                bound = self._side_bound(branch, side)
                powers.append(self._writer.variable(-bound, bound, limit, limit))
            else:
                # Doubled, so that the limit which implies this bound is the one that is named.
                bound = inf if is_number(closed) and closed else 2 * most * closed
                powers.append(self._writer.variable(-bound, bound))
        return powers

    def _add_polygon(self, branch: Branch, flow: Flow) -> None:
        limit, closed = (branch.name, "rating"), self._topology.in_service(branch)
        if _is_light(branch):
            for side in self._sides[2:]:
                if self._can_bind(branch, side):
                    bound = self._side_bound(branch, side)
                    self._writer.within(-bound, side[0] * flow.p_mw + side[1] * flow.q_mvar, bound, limit)
            return
        lost = self._rated_loss_mva(branch) / 2
        for p_mw, q_mvar in _lossless_ends(branch, flow):
            for a, b, c in self._sides:
                bound = c * branch.rating_mva * self._topology.rating_share(branch)
                value = a * (p_mw + lost.real * closed) + b * (q_mvar + lost.imag * closed)
                self._writer.within(-bound, value, bound, limit)

    @property
    def _sides(self) -> tuple[tuple[float, float, float], ...]:
        return polygon.sides(self._law.options.polygon_sides)

    def _rated_loss_mva(self, branch: Branch) -> complex:
        """Wherever the rating binds the current is known, and so is the loss."""
        current_pu = min(branch.rating_mva / BASE_MVA, self._law.max_angle_rad / impedance_pu(branch))
        return BASE_MVA * self._law.loss_pu(branch) * current_pu**2

    def _side_offset_mva(self, branch: Branch, side: tuple[float, float, float]) -> float:
        """How much nearer a side is to the worse end's power than to the mean of the two ends."""
        taken = self._rated_loss_mva(branch) + BASE_MVA * complex(branch.g_pu, -branch.b_pu)
        return abs(side[0] * taken.real + side[1] * taken.imag) / 2

    def _side_bound(self, branch: Branch, side: tuple[float, float, float]) -> Any:
        rating_mva = branch.rating_mva * self._topology.rating_share(branch)
        return side[2] * rating_mva - self._side_offset_mva(branch, side) * self._topology.in_service(branch)

    def _can_bind(self, branch: Branch, side: tuple[float, float, float]) -> bool:
        most_mw, most_mvar = self._largest_flow(branch)
        furthest_mva = abs(side[0]) * most_mw + abs(side[1]) * most_mvar + self._side_offset_mva(branch, side)
        return furthest_mva > side[2] * branch.rating_mva * self._topology.lowest_rating_share


def _design(branch: Branch) -> tuple:
    """Equal for identical circuits in parallel, whatever rounding their conversion left."""
    fields = astuple(replace(branch, name="", asset="", candidate=None, circuit=1))
    return tuple(f"{value + 0.0:.10g}" if isinstance(value, float) else value for value in fields)


def _is_light(branch: Branch) -> bool:
    return BASE_MVA * hypot(branch.g_pu, branch.b_pu) / 2 <= _LIGHT_CHARGING * branch.rating_mva


def _drop(branch: Branch, p_mw: Any, q_mvar: Any) -> Any:
    return branch.r_pu * p_mw + branch.x_pu * q_mvar


def _lossless_ends(branch: Branch, flow: Flow) -> list[tuple[Any, Any]]:
    sent = flow.square / branch.tap**2
    received = sent - 2 * _drop(branch, flow.p_mw, flow.q_mvar)
    return [
        (sign * flow.p_mw + branch.g_pu / 2 * square, sign * flow.q_mvar - branch.b_pu / 2 * square)
        for sign, square in ((1, sent), (-1, received))
    ]
