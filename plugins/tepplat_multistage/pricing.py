"""Line prices by rating band."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from tepplat.plugin import Grid, InputError, Investment, Plant, Study, refuse_rows
from tepplat_multistage.options import PriceBand


def price_lines(study: Study, grid: Grid, bands: Sequence[PriceBand]) -> Grid:
    """Give each candidate line that has no cost the price of its band, times its rating and length."""
    ratings_mw = {branch.candidate: branch.rating_mva for branch in grid.branches}
    unpriced = {c.name for c in grid.candidates if c.kind == "line" and not c.annual_cost and c.max_count}
    if not unpriced and not banded_connections(grid):
        raise InputError(
            "formulations.multistage.line_prices price nothing, since no line or connection has a cost of 0",
            remedy="Write 0 as the cost of those that the bands should price.",
        )
    table = study.candidates
    is_banded = table["name"].isin(unpriced)
    lengths_km = pd.Series([_length_km(study, row) for row in table.itertuples()], table.index, float)
    cause = "a line that is priced by its rating band needs a"
    refuse_rows(table, is_banded & lengths_km.isna(), "length_km", f"{cause} length", "Give it.")
    is_unrated = table["name"].map(lambda name: not isfinite(ratings_mw.get(name, inf))).astype(bool)
    refuse_rows(table, is_banded & is_unrated, "rating_mva", f"{cause} rating", "Give it.")
    length_km = dict(zip(table["name"], lengths_km, strict=True))
    candidates = []
    for candidate in grid.candidates:
        if candidate.name in unpriced:
            rating_mw = ratings_mw[candidate.name]
            # A rating comes back from amperes a hair off the figure that the user wrote.
            band = next(band for band in bands if round(rating_mw, 6) <= (band.up_to_mw or inf))
            annual = band.annual_cost_per_mw_km * rating_mw * length_km[candidate.name]
            overnight = annual / study.options.economics.recovery_factor
            is_overnight = candidate.overnight_cost is not None
            candidate = replace(
                candidate, annual_cost=annual, overnight_cost=overnight if is_overnight else None
            )
        candidates.append(candidate)
    return replace(grid, candidates=tuple(candidates))


def banded_connections(grid: Grid) -> list[Plant]:
    return [plant for plant in grid.plants if plant.connection_km and not plant.connection_annual_cost_per_mw]


def connection_cost(investment: Investment, plant: Plant, stage: int, bands: Sequence[PriceBand]) -> Any:
    """The annual cost of a connection, all of which pays the price of the band that its size falls in."""
    block = investment.block
    choices, sizes_mw, cost, bottom_mw = [], [], 0.0, 0.0
    for band in bands:
        top_mw = min(band.up_to_mw or inf, plant.max_mw)
        is_chosen, size_mw = block.band.add(), block.band_mw.add()
        size_mw.bounds = 0, top_mw
        block.rules.add(size_mw >= bottom_mw * is_chosen)
        block.rules.add(size_mw <= top_mw * is_chosen)
        choices.append(is_chosen)
        sizes_mw.append(size_mw)
        cost += band.annual_cost_per_mw_km * (plant.connection_km or 0.0) * size_mw
        if (bottom_mw := top_mw) == plant.max_mw:
            break
    block.rules.add(pyo.quicksum(choices) == 1)
    block.rules.add(pyo.quicksum(sizes_mw) == investment.amount(f"connection:{plant.name}", stage))
    return cost


def _length_km(study: Study, row: Any) -> float:
    if pd.isna(row.length_km) and pd.notna(row.like) and row.like.startswith("line:"):
        return study.net.line.at[int(row.like.removeprefix("line:")), "length_km"]
    return row.length_km
