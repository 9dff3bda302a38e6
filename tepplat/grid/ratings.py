"""The rating of each branch of a net."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tepplat.grid.tables import numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

#: What converters write, in kA or MVA, for a branch without a rating. JSON has no infinity.
UNRATED = 99999.0
#: The same placeholder once it was taken for kVA, as in pandapower's PEGASE and RTE cases.
_UNRATED_KVA = 99.999
#: pandapower's contingency module reads both spellings.
EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")


def has_placeholder_rating(trafo: pd.DataFrame) -> np.ndarray:
    return np.abs(numbers(trafo, "sn_mva") - _UNRATED_KVA) < 1e-9


def emergency_percent(frame: pd.DataFrame) -> np.ndarray:
    """Each row's own loading limit after an outage, or NaN."""
    percent = numbers(frame, EMERGENCY_COLUMNS[0], numbers(frame, EMERGENCY_COLUMNS[1]))
    return np.where(percent > 0, np.minimum(percent, 100 * UNRATED), np.nan)


def circuit_ratings_mva(
    net: pandapowerNet, table: str, winding: str = "", *, after_outage: bool = False
) -> pd.Series:
    """What one circuit of each row may carry; infinite where it has no rating."""
    frame = net[table]
    percent = emergency_percent(frame) if after_outage else np.full(len(frame), np.nan)
    percent = np.where(np.isnan(percent), numbers(frame, "max_loading_percent", 100.0), percent)
    share = percent / 100 * numbers(frame, "df", 1.0)
    if table == "line":
        vn_kv = net.bus["vn_kv"].loc[frame["from_bus"]].to_numpy(dtype=float)
        rating = np.sqrt(3) * vn_kv * numbers(frame, "max_i_ka") * share
    elif table == "trafo":
        rating = np.where(has_placeholder_rating(frame), np.inf, numbers(frame, "sn_mva") * share)
    elif table == "trafo3w":
        rating = numbers(frame, f"sn_{winding}_mva") * share
    elif table == "impedance":
        rating = numbers(frame, "sn_mva") * share
    else:
        rating = np.full(len(frame), np.inf)
    # To pandapower's OPF, as to MATPOWER, a rating of zero is no limit.
    return pd.Series(np.where((rating > 0) & (rating < UNRATED), rating, np.inf), index=frame.index)
