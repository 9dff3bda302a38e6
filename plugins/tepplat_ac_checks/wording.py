"""Verdicts in words, with buses as the user names them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tepplat.plugin import StateNets, Study

if TYPE_CHECKING:
    from tepplat.plugin import ac

_NOISE = 1e-6
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_BREACHES = {
    "loading_percent": "is loaded to {value}% (limit {bound}%)",
    "vm_pu": "is at {value} pu (limit {bound})",
    "p_mw": "is at {value} MW (limit {bound})",
    "q_mvar": "is at {value} Mvar (limit {bound})",
    "angle_degree": "spans {value} degrees (limit {bound})",
}
_LIMITS = {
    "max_loading_percent": "the rating of {}",
    "min_vm_pu": "low voltage at {}",
    "max_vm_pu": "high voltage at {}",
    "vm_pu": "the fixed voltage at {}",
    "islanded_mw": "islanded load at {}",
    "diverged": "a power flow that diverges",
    "no_load": "a sink without load",
}


def amount(value: float, digits: int = 3) -> str:
    """To the unit, or to so many significant digits if that is finer."""
    if abs(value) < _NOISE:
        return "0"
    if not math.isfinite(value):
        return f"{value:g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Wording:
    def __init__(self, study: Study, nets: StateNets) -> None:
        self._study, self._nets = study, nets
        self._places: dict[str, str] = {}

    def where(self, element: str) -> str:
        """The bus or buses of an element, such as `2-6`."""
        if element not in self._places:
            table, _, index = element.partition(":")
            buses = [int(index)] if table == "bus" else []
            for net in self._nets.stages if index and not buses else ():
                if int(index) in net[table].index:
                    buses = [net[table].at[int(index), c] for c in _BUS_COLUMNS if c in net[table].columns]
            self._places[element] = "-".join(str(self._study.bus_label(int(bus))) for bus in buses)
        return self._places[element]

    def element(self, element: str) -> str:
        where = self.where(element)
        if element.startswith("bus:"):
            return f"bus {where}"
        is_branch = element.startswith(("line", "trafo", "impedance", "dcline"))
        return f"{element} ({'' if is_branch else 'bus '}{where})" if where else element

    def in_state(self, state: int) -> str:
        """Nothing where there is only one."""
        return f" in state {state}" if len(self._nets) > 1 else ""

    def limit(self, element: str, limit: str) -> str:
        if element == "generation":
            return "generation capacity" if limit == "max_p_mw" else "generation that must run"
        return _LIMITS.get(limit, f"{limit} of {{}}").format(self.element(element))

    def violation(self, found: Any) -> str:
        if found.limit == "diverged":
            return "the power flow diverges"
        if found.limit == "islanded_mw":
            return f"{amount(found.value)} MW at {self.element(found.element)} is islanded"
        # Enough digits to tell the value from its limit.
        digits = next((d for d in range(3, 9) if amount(found.value, d) != amount(found.bound, d)), 9)
        figures = {"value": amount(found.value, digits), "bound": amount(found.bound, digits)}
        return f"{self.element(found.element)} {_BREACHES[found.limit[4:]].format(**figures)}"

    def gravest(self, outcome: ac.Outcome) -> str:
        """What is most wrong as dispatched."""
        first = outcome.violations[0]
        if first.limit == "diverged" and outcome.reactive_needs:
            beyond = self.violation(outcome.reactive_needs[0])
            return f"the power flow diverges only with reactive limits, without which {beyond}"
        return self.violation(first)

    def failure(self, outcome: ac.Outcome) -> str:
        """Which limit, where and by how much, and what would clear it."""
        lack = outcome.shortfall
        lasting = [found for found in outcome.violations if lack and found[:2] == (lack.element, lack.limit)]
        is_plain = outcome.islanded_mw or outcome.violations[0].limit == "diverged"
        first = outcome.violations[0] if is_plain else [*lasting, *outcome.violations][0]
        text = self.gravest(outcome) if first is outcome.violations[0] else self.violation(first)
        if outcome.unresolved and outcome.unresolved[0][:2] != first[:2]:
            return f"{text}, and with the best set-points {self.violation(outcome.unresolved[0])}"
        if lack is None:
            return text
        cause = "" if first in lasting else f" for {self.limit(lack.element, lack.limit)}"
        if lack.surplus_mw or lack.unbalanced_mvar:
            text += f"; neither set-points nor shedding clear it{cause and ',' + cause}"
        else:
            text += f"; the best set-points still shed {amount(sum(lack.shed_mw.values()))} MW{cause}"
        if lack.held_by:
            rest = f"{amount(lack.size_if_free)} MW" if lack.size_if_free > _NOISE else "nothing"
            text += f" ({lack.held_by} holds its voltage: were it controllable, {rest} would be lacking)"
        if lack.support_mvar is None:
            return text
        if not lack.support_mvar:
            return f"{text}, and reactive support alone wouldn't clear it"
        return f"{text}, but {self._support(lack.support_mvar)} would clear it"

    def _support(self, support_mvar: Mapping[int, float]) -> str:
        largest = sorted(support_mvar, key=lambda bus: -abs(support_mvar[bus]))
        signed = {bus: ("+" if mvar > 0 else "") + amount(mvar) for bus, mvar in support_mvar.items()}
        parts = [f"{signed[bus]} Mvar at bus {self._study.bus_label(bus)}" for bus in largest[:2]]
        if rest := largest[2:]:
            total = amount(sum(abs(support_mvar[bus]) for bus in rest))
            parts.append(f"{total} Mvar at {len(rest)} more")
        return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
