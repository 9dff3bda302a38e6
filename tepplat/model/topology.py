"""Which elements are in service, given the plan and the outage."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tepplat.grid.elements import Branch, Grid, Link, Shunt, Unit
from tepplat.model.angle_bounds import AngleBounds
from tepplat.model.blocks import Expression
from tepplat.model.outage import Outage
from tepplat.model.parameters import Parameters


class Topology:
    """The status of each element as an expression: a number, or linear in the plan."""

    def __init__(
        self,
        grid: Grid,
        outages: Sequence[Outage],
        parameters: Parameters,
        circuit: Callable[[str, int], Expression],
        hold_slack_angles: bool,
        energised: Mapping[int, Expression],
        new_variable: Callable[[Sequence[Expression]], Expression],
    ) -> None:
        """`energised` is by bus, where it isn't 1. `new_variable` gives one below all of some limits."""
        self._grid, self._outages = grid, outages
        self._energised, self._new_variable = energised, new_variable
        self._parameters = parameters
        self._circuit = circuit
        self._hold_slack_angles = hold_slack_angles
        self._rating_factors = np.array([outage.rating_factor for outage in outages])
        self._is_outage = np.array([bool(outage.assets) for outage in outages])
        self._always = np.ones(len(outages))
        self._survives: dict[str, np.ndarray] = {}
        for number, outage in enumerate(outages):
            for asset in outage.assets:
                self._survives.setdefault(asset, self._always.copy())[number] = 0

    def in_service(self, element: Branch | Link | Shunt | Unit) -> Expression:
        """1 when the element is built, connected and not lost, else 0."""
        share = self._if_in_service(element, self._always)
        if isinstance(element, Unit) and element.plant is None and not element.is_customer:
            return share * self._energised.get(element.bus, 1.0)
        if isinstance(element, Link) and element.candidate is None:
            return share * self._energised.get(element.from_bus, self._energised.get(element.to_bus, 1.0))
        return share

    def is_switched(self, branch: Branch) -> bool:
        """Whether the branch is open in any state, under any plan."""
        return branch.candidate is not None or branch.asset in self._survives

    def lost(self, element: Branch | Link | Shunt | Unit) -> np.ndarray:
        """Whether each of the outages takes the element out."""
        return self._survival(element) == 0

    def rating_share(self, branch: Branch) -> Expression:
        """The share of its rating that a branch may carry: 0 when open, perhaps above 1 in an emergency."""
        shares = self._rating_shares(branch)
        share = self._if_in_service(branch, shares)
        # The loss of what isn't built is no emergency.
        changes = [
            self._parameters.datum("outage", (1 - shares) * part * self._survival(branch)) * (1 - is_built)
            for part, is_built in self._candidate_outages
            if ((1 - shares) * part).any()
        ]
        if not changes or (branch.candidate is not None and shares.min() >= 1):
            return share
        if branch.candidate is None:
            return share + sum(changes)
        return self._new_variable([self._if_in_service(branch, np.maximum(shares, 1)), share + sum(changes)])

    def rating_share_range(self, branch: Branch) -> tuple[float, float]:
        """The least and the most of `rating_share` while the branch is closed."""
        shares = self._rating_shares(branch)
        shares = np.append(shares, 1.0) if self._candidate_outages else shares
        return float(shares.min()), float(shares.max())

    @cached_property
    def highest_rating_share(self) -> float:
        """Of any branch."""
        return max((self.rating_share_range(branch)[1] for branch in self._grid.branches), default=1.0)

    @cached_property
    def lowest_rating_share(self) -> float:
        """Of any branch."""
        return min((self.rating_share_range(branch)[0] for branch in self._grid.branches), default=1.0)

    def open_angles_rad(self, spans_rad: Sequence[float]) -> list[Expression]:
        """For each branch, 0 when it is closed, and a valid bound on `|angle difference - shift|` when open.

        `spans_rad` are the finite bounds on the same quantity that hold while each branch is closed.
        """
        branches = self._grid.branches
        switched = [position for position, branch in enumerate(branches) if self.is_switched(branch)]
        slack: list[Expression] = [0.0] * len(branches)
        if not switched:
            return slack
        bounds = AngleBounds(self._grid, spans_rad, self._slack_ties)
        lost = np.array([self.lost(branch) for branch in branches]).T
        by_outage = np.array([bounds.when_open(row)[switched] for row in lost])
        for position, bound in zip(switched, by_outage.T, strict=True):
            branch = branches[position]
            if branch.candidate is None:
                slack[position] = self._parameters.datum("outage", bound * lost[:, position])
            else:
                slack[position] = self._parameters.datum("outage", bound) - self._if_in_service(branch, bound)
        return slack

    def loop_shifts_rad(self) -> np.ndarray:
        """The part of each branch's phase shift that drives a flow around a loop."""
        return AngleBounds(self._grid, [0.0] * len(self._grid.branches), self._slack_ties).loop_shifts_rad()

    @cached_property
    def reference_angles_rad(self) -> dict[int, float]:
        """The buses whose angle is fixed: one in each part of the grid that no candidate could join."""
        references: dict[int, float] = {}
        for island in range(self._islands.max() + 1):
            members = np.flatnonzero(self._islands == island).tolist()
            angles = {bus: self._grid.buses[bus].slack_angle_rad for bus in members}
            slacks = [(bus, angle) for bus, angle in angles.items() if angle is not None] or [
                (members[0], 0.0)
            ]
            references.update(slacks if self._hold_slack_angles else slacks[:1])
        return references

    @cached_property
    def _islands(self) -> np.ndarray:
        ends = np.array([(b.from_bus, b.to_bus) for b in self._grid.branches], dtype=np.int32).reshape(-1, 2)
        graph = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(self._grid.buses),) * 2)
        return connected_components(graph, directed=False)[1]

    @cached_property
    def _slack_ties(self) -> list[tuple[int, int, float]]:
        angles = self.reference_angles_rad
        first: dict[int, int] = {}
        pairs = [(first.setdefault(self._islands[bus], bus), bus) for bus in angles]
        return [(one, other, angles[one] - angles[other]) for one, other in pairs if one != other]

    def _rating_shares(self, branch: Branch) -> np.ndarray:
        if branch.emergency_share is None:
            return self._rating_factors
        return np.where(self._is_outage, branch.emergency_share, self._rating_factors)

    @cached_property
    def _candidate_outages(self) -> list[tuple[np.ndarray, Expression]]:
        """For each new circuit, its part in each outage that loses only such, and whether it is built."""
        circuits = {
            c.name: c for kind in (self._grid.branches, self._grid.links) for c in kind if c.candidate
        }
        parts: dict[str, np.ndarray] = {}
        for number, outage in enumerate(self._outages):
            for asset in outage.assets if all(asset in circuits for asset in outage.assets) else ():
                parts.setdefault(asset, 0 * self._always)[number] = 1 / len(outage.assets)
        return [
            (part, self._circuit(str(circuits[a].candidate), circuits[a].circuit))
            for a, part in parts.items()
        ]

    def _survival(self, element: Branch | Link | Shunt | Unit) -> np.ndarray:
        return self._survives.get(
            element.asset if isinstance(element, Branch) else element.name, self._always
        )

    def _if_in_service(self, element: Branch | Link | Shunt | Unit, amounts: np.ndarray) -> Expression:
        amount = self._parameters.datum("outage", amounts * self._survival(element))
        if isinstance(element, Unit) or element.candidate is None:
            return amount
        return amount * self._circuit(element.candidate, element.circuit)
