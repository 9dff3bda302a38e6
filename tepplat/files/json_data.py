"""Turning numpy's and pandas' values into strict JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd


def json_data(value: Any) -> Any:
    """The value as dicts, lists, text and finite numbers. JSON has no NaN or infinity: both become None."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        return json_data(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): json_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | Set):
        return [json_data(item) for item in (sorted(value, key=str) if isinstance(value, Set) else value)]
    return str(value)
