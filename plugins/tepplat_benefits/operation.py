"""How the grid runs before and after the plan: congestion, prices, energy, and each scenario's saving."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tepplat import plugin

_NOISE_MW = 1e-4
_CONGESTED_PERCENT = 99.9
_CURVE_POINTS = 200


def scenario_table(before: plugin.Solution, after: plugin.Solution) -> pd.DataFrame:
    keys = after.problem.states[["scenario", "stage", "year", "probability"]].drop_duplicates(
        ["scenario", "stage"]
    )
    saving = (before.yearly_costs - after.yearly_costs).rename("saving")
    return keys.join(saving, on=["scenario", "stage"]).astype({"year": "Int64"}).reset_index(drop=True)


def yearly_tables(cases: Mapping[str, plugin.Solution]) -> dict[str, pd.DataFrame]:
    """Each case in one year of the last stage. Buses are named as in the plan's own tables."""
    flows = cases["after"].tables["flows"]
    ends = flows[flows["state"] == flows["state"].max()].set_index("branch")[["from_bus", "to_bus"]]
    years = {case: _Year(solution) for case, solution in cases.items()}
    frames = {
        "branches": {case: year.branches(ends) for case, year in years.items()},
        "buses": {case: year.buses() for case, year in years.items()},
        "prices": {case: year.duration_curve() for case, year in years.items()},
        "energy": {case: own.problem.yearly(hourly_energy(own)).tail(1) for case, own in cases.items()},
    }
    return {
        name: pd.concat(by_case, names=["case"]).reset_index(level="case").reset_index(drop=True)
        for name, by_case in frames.items()
    }


def hourly_energy(solution: plugin.Solution) -> pd.DataFrame:
    """Losses are all that is generated and doesn't reach a load."""
    values, units = solution.values, solution.problem.grid.units
    unused_mw = values["available_mw"].to_numpy() - values["unit_mw"].to_numpy()
    served_mw, shed_mw = values["load_mw"].sum(axis=1), values["shed_mw"].sum(axis=1)
    injected_mw = values["injected_mw"].sum(axis=1) if "injected_mw" in values else 0.0
    energy = {
        "load_mwh": served_mw + shed_mw,
        "shed_mwh": shed_mw,
        "curtailed_mwh": unused_mw[:, np.array([unit.profile is not None for unit in units], bool)].sum(
            axis=1
        ),
        "loss_mwh": values["unit_mw"].sum(axis=1) + injected_mw - served_mw,
    }
    table = pd.DataFrame(energy)
    return table.where(table.abs() > _NOISE_MW, 0.0)


def circuit_flows(
    solution: plugin.Solution,
) -> tuple[list[plugin.Branch | plugin.Link], np.ndarray, np.ndarray]:
    """The circuits, and with a row a state the flow into each and the rent that it earns an hour."""
    grid, values = solution.problem.grid, solution.values
    circuits: list[plugin.Branch | plugin.Link] = [*grid.branches, *grid.links]
    flows_mw, prices = np.hstack([values["flow_mw"], values["link_mw"]]), values["price_per_mwh"].to_numpy()
    spread = prices[:, [c.to_bus for c in circuits]] - prices[:, [c.from_bus for c in circuits]]
    return circuits, flows_mw, flows_mw * spread


class _Year:
    def __init__(self, solution: plugin.Solution) -> None:
        states = solution.problem.states
        self._solution, self._is_last = solution, (states["stage"] == states["stage"].max()).to_numpy()
        self._hours = (states["probability"] * states["hours"]).to_numpy()[self._is_last]
        self._prices = solution.values["price_per_mwh"].to_numpy()[self._is_last]

    def branches(self, ends: pd.DataFrame) -> pd.DataFrame:
        circuits, flows_mw, rents = circuit_flows(self._solution)
        flows_mw, built = flows_mw[self._is_last], self._solution.built.iloc[-1]
        ratings = np.array(
            [c.rating_mva if isinstance(c, plugin.Branch) else max(c.max_mw, -c.min_mw) for c in circuits]
        )
        loading = 100 * np.abs(flows_mw) / np.where(np.isfinite(ratings) & (ratings > 0), ratings, np.nan)
        table = pd.DataFrame({"branch": [c.name for c in circuits]}, dtype=object).join(ends, on="branch")
        table = table.assign(
            max_loading_percent=loading.max(axis=0),
            congested_hours=self._hours @ (loading >= _CONGESTED_PERCENT),
            rent=self._hours @ rents[self._is_last],
        )
        exists = [
            c.candidate is None or built[f"candidate:{c.candidate}"] > c.circuit - 0.5 for c in circuits
        ]
        return table.loc[exists].astype(ends.dtypes)

    def buses(self) -> pd.DataFrame:
        problem = self._solution.problem
        positions, means = problem.grid.bus_position, np.average(self._prices, axis=0, weights=self._hours)
        labels = [problem.study.bus_label(index) for index in positions]
        return pd.DataFrame({"bus": labels, "mean_price_per_mwh": means[list(positions.values())]})

    def duration_curve(self) -> pd.DataFrame:
        """The hours in which the price that loads pay is at least so high."""
        values, loads = self._solution.values, self._solution.problem.grid.loads
        demand_mw = np.maximum((values["load_mw"] + values["shed_mw"]).to_numpy(float)[self._is_last], 0)
        paid, total_mw = (
            (demand_mw * self._prices[:, [load.bus for load in loads]]).sum(axis=1),
            demand_mw.sum(axis=1),
        )
        prices = np.divide(paid, total_mw, out=self._prices.mean(axis=1), where=total_mw > 0)
        order = np.argsort(-prices, kind="stable")
        # The few dearest hours decide most, so the points crowd there.
        points = (np.linspace(0, 1, _CURVE_POINTS) ** 2 * (len(order) - 1)).round().astype(int)
        kept = np.unique(points) if len(order) > _CURVE_POINTS else slice(None)
        return pd.DataFrame(
            {"hours": self._hours[order].cumsum()[kept], "price_per_mwh": prices[order][kept]}
        )
