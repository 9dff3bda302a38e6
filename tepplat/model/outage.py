"""The loss of some assets."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outage:
    """The loss of some assets, named as in the grid, after which the operator may redispatch.

    Without a `probability` it must be survived with no shedding, and costs nothing. With one, every state
    spends that share of its hours in it.
    """

    assets: tuple[str, ...]
    probability: float | None = None
    rating_factor: float = 1.0

    @property
    def name(self) -> str:
        return " + ".join(self.assets)
