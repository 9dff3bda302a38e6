"""Asking the same question of many states, over the workers."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from tepplat.ac.circuit import Circuit, Limit, read_circuit
from tepplat.ac.injections import INJECTION_TABLES
from tepplat.ac.nets import borrow
from tepplat.ac.state import AcState

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from tepplat.grid.state_nets import StateNets
    from tepplat.progress import Progress
    from tepplat.workers import Workers

Answer = TypeVar("Answer")

_LARGEST_BATCH = 25
_FEW_STATES = 8
# The columns of units and loads that the circuit is made from.
_SHAPING = {"in_service", "slack", "bus", "min_vm_pu", "max_vm_pu"}
_SHAPING |= {f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"}


def map_states(
    function: Callable[[AcState], Answer],
    nets: StateNets,
    workers: Workers,
    progress: Progress,
    label: str,
    states: Sequence[int] | None = None,
    limit: Limit = "current",
    **settings: Any,
) -> dict[int, Answer]:
    """`function(AcState(net, limit, **settings))` for each state, or for those given. It must pickle."""
    chosen = list(range(len(nets)) if states is None else states)
    job = _Job(function, nets, limit, settings)
    progress.step(label, 0, len(chosen))
    # The first state pays for loading Ipopt. In a batch it would make the rest seem worth more processes.
    answers = job.run(chosen[:1] if len(chosen) > _FEW_STATES else [])
    size = min(_LARGEST_BATCH, max(1, len(chosen) // (8 * workers.count)))
    batches = [chosen[first : first + size] for first in range(len(answers), len(chosen), size)]
    for batch in workers.map(_Job.run, job, batches):
        answers |= batch
        progress.step(label, len(answers), len(chosen))
    return answers


@dataclass
class _Job:
    function: Callable[[AcState], Any]
    nets: StateNets
    limit: Limit
    settings: dict[str, Any]
    _stage: tuple[object, pandapowerNet, Circuit] | None = field(default=None, repr=False)

    def run(self, states: Sequence[int]) -> dict[int, Any]:
        return {state: self.function(self._state(state)) for state in states}

    @cached_property
    def _structural(self) -> list[int]:
        """The set-points that belong to the circuit, such as a tap or a ward's demand."""
        labels = (label.split(":") for label in self.nets.setpoints.columns)
        return [
            n
            for n, (table, _, column) in enumerate(labels)
            if table not in INJECTION_TABLES or column in _SHAPING
        ]

    def _state(self, state: int) -> AcState:
        nets = self.nets
        key = (
            int(nets.states["stage"].iloc[state]),
            nets.setpoints.iloc[state, self._structural].to_numpy().tobytes(),
        )
        stage = self._stage
        if stage is None or stage[0] != key:
            own = copy.deepcopy(nets.stages[key[0]])
            net = borrow(own, INJECTION_TABLES)
            nets.apply(net, state)
            self._stage = stage = key, own, read_circuit(net, self.limit)
        net = borrow(stage[1], INJECTION_TABLES)
        nets.apply(net, state)
        return AcState(net, self.limit, circuit=stage[2], **self.settings)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_stage": None}
