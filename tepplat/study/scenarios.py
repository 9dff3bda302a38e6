"""A study's operating states, from its table or its `[scenarios]` section."""

from __future__ import annotations

import pandas as pd

from tepplat.errors import InputError, did_you_mean
from tepplat.study.profiles import Followers
from tepplat.study.scenario_table import HOURS_A_YEAR, STATE_COLUMNS, one_state, profile_names, read_scenarios
from tepplat.study.settings import Settings

_LEAP_YEAR_HOURS = 8784
_LARGEST_LIKELY_LOAD = 10


def study_scenarios(
    settings: Settings, followers: Followers, warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The states to plan on and, if they are a reduction, the whole table."""
    source = settings.values.get("scenarios")
    table = (
        one_state()
        if source is None
        else read_scenarios(settings.table(source, "scenarios"), followers.places, warnings)
    )
    return _checked(table, followers, warnings), None


def _checked(table: pd.DataFrame, followers: Followers, warnings: list[str]) -> pd.DataFrame:
    file = table.attrs.get("file", "scenarios")
    given = profile_names(table)
    for profile, place in followers.places.items():
        if profile not in given and profile != "load":
            spare = [name for name in given if name not in followers.places]
            remedy = did_you_mean(profile, spare) if spare else "Add it to the scenarios."
            raise InputError(f"the scenarios have no profile '{profile}'", file=place, remedy=remedy)
    if "load" not in given and "load" in followers.places:
        warnings.append(
            f"{file} has no profile 'load', so loads without another keep their value in every state."
        )
    if idle := [repr(name) for name in given if name not in followers.places and name != "load"]:
        warnings.append(
            f"{file}: nothing follows {', '.join(idle)}. Name it under [profiles] or in a profile column."
        )
    for name in given:
        likely = 1 + 1e-6 if name in followers.generating else _LARGEST_LIKELY_LOAD
        if name in followers.places and (peak := table[name].max()) > likely:
            warnings.append(
                f"{file}: the profile '{name}' reaches {peak:g} times its followers' power. "
                "If it is in MW or percent, scale it with scenarios.divide_by."
            )
    totals = table.groupby("scenario", sort=False).hours.sum()
    if len(odd := totals[~totals.between(HOURS_A_YEAR - 24.5, _LEAP_YEAR_HOURS + 0.5)]):
        warnings.append(
            f"{file}: the hours of scenario '{odd.index[0]}' add up to {odd.iloc[0]:,g}, not a year's 8,760, "
            "and the cost of those hours is set against a whole year of investment cost."
        )
    ordered = [*STATE_COLUMNS, "load", *(name for name in given if name != "load")]
    return table.reindex(columns=ordered, fill_value=1.0).reset_index(drop=True)
