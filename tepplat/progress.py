"""How a run tells its caller what it is doing."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Progress:
    """Receives news of a run. This one ignores it; the terminal shows it."""

    def step(self, label: str, done: int = 0, total: int | None = None) -> None:
        """The run is at the named step, with `done` of `total` items finished where they can be counted."""

    def search(self, objective: float | None, bound: float | None, gap: float | None) -> None:
        """The best plan's cost or the bound has moved."""

    def best_plan(self, plan: pd.DataFrame) -> None:
        """A better plan was found. Its rows are those of `plan.csv`."""
