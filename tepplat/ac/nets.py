"""Working on a user's net without changing it, and without pandapower's noise."""

from __future__ import annotations

import copy
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def borrow(net: pandapowerNet, tables: Iterable[str] = ()) -> pandapowerNet:
    """A cheap copy of a net that owns the named tables and shares the rest."""
    borrowed = copy.copy(net)
    for table in tables:
        borrowed[table] = net[table].copy()
    return borrowed


def some(names: Sequence[str] | np.ndarray) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pandapower's log and the numeric warnings of a flow that diverges, which is reported anyway."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
