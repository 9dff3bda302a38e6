"""Poses a plain DC study to openTEPES 4.18, which runs as another process in an environment of its own.

Make that environment with `python -m venv DIR && DIR/bin/pip install "openTEPES==4.18.*" highspy`.

The problem is the same: lossless DC flow, binary circuits, one year. openTEPES also keeps every angle within
90 degrees of the slack's, which `solve` reports on. It gets its leanest model: no unit has commitment, and a
unit's price is a maintenance cost; ramps, reserves and losses are off; it writes no results.
"""

import json
import subprocess
import time
from math import inf, isfinite
from pathlib import Path

import numpy as np
import pandas as pd

from tepplat.grid.build import build_grid
from tepplat.orchestrator.shaping import shape_problem

_YEAR = 2030
_WHEN = {"Period": _YEAR, "Scenario": "year"}
_ALWAYS = {"InitialPeriod": _YEAR, "FinalPeriod": _YEAR}
# openTEPES reads a limit of 0 in a time series as "use the rated power", and rounds this one down to 0.
_NEXT_TO_NOTHING_MW = 1e-6

# Names that its format requires, with nothing to say here.
_BLANK_UNIT_COLUMNS = """
    MutuallyExclusive StorageType OutflowsType EnergyType MustRun OutflowsIncompatibility BinaryInvestment
    BinaryRetirement BinaryCommitment MaximumPowerHeat MinimumPowerHeat MaximumCharge MinimumCharge
    InitialStorage MaximumStorage MinimumStorage Efficiency ShiftTime EFOR RampUp RampDown UpTime DownTime
    StableTime FuelCost LinearTerm ConstantTerm OperReserveCost StartUpCost ShutDownCost CO2EmissionRate
    Availability FixedInvestmentCost FixedRetirementCost FixedChargeRate StorageInvestment Inertia
    MaximumReactivePower MinimumReactivePower InvestmentLo InvestmentUp RetirementLo RetirementUp
    ProductionFunctionHydro ProductionFunctionH2 ProductionFunctionHeat ProductionFunctionH2ToHeat
"""
_BLANK_LINE_COLUMNS = """
    Switching LossFactor TTCBck SwOnTime SwOffTime Resistance Susceptance Tap AngMin AngMax InvestmentLo
    InvestmentUp
"""
_BLANK_SERIES = """
    EnergyInflows EnergyOutflows Inertia OperatingReserveDown OperatingReserveUp VariableEmissionCost
    VariableFuelCost VariableMaxConsumption VariableMaxEnergy VariableMaxStorage VariableMinConsumption
    VariableMinEnergy VariableMinGeneration VariableMinStorage
"""
_OPTIONS_OFF = """
    GenInvest GenRetirement RsrInvest NetH2Invest NetHeatInvest GenOperat NetLosses LineCommit SingleNode
    GenRamps GenMinTime
"""
_PARAMETERS_AT_ZERO = """
    HNSCost HTNSCost CO2Cost UpReserveActivation DwReserveActivation MinRatioDwUp AnnualDiscountRate
"""

_DRIVER = """
import json, math, pathlib, sys
from openTEPES.openTEPES import OUTPUT_CATEGORIES, openTEPES_run

case = pathlib.Path(sys.argv[1])
model = openTEPES_run(
    str(case.parent), case.name, "highs", "No", "No",
    output_spec=dict.fromkeys(OUTPUT_CATEGORIES, False), option_overrides={"IndBinNetInvest": 1},
)
answer = {
    "millions": model.vTotalSCost.value,
    "built": [[" ".join(key[1:]), decision.value] for key, decision in model.vNetworkInvest.items()],
    "max_angle_degree": math.degrees(max(abs(angle.value or 0) for angle in model.vTheta.values())),
}
(case / "answer.json").write_text(json.dumps(answer))
"""


def write_case(study, folder):
    """Write the study as an openTEPES case, named after the folder. Raises ValueError if it isn't plain."""
    problem = shape_problem(study, build_grid(study), study.physics(), study.formulations())
    _require_plain(problem)
    grid, folder = problem.grid, Path(folder)
    # Its solver works in millions, where the classic benchmarks' costs would be lost in its tolerances.
    scale = 1.0 if max(candidate.annual_cost for candidate in grid.candidates) > 1e4 else 1e6
    data = {
        **_series(problem),
        **_settings(problem, scale),
        "Generation": _units(grid, scale * study.options.economics.operation_weight),
        "Network": _lines(grid, scale),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for kind, tables in (("Data", data), ("Dict", _dictionaries(data))):
        for name, table in tables.items():
            table.to_csv(folder / f"oT_{kind}_{name}_{folder.name}.csv", index=False)
    keys = data["Network"][["InitialNode", "FinalNode", "Circuit"]].agg(" ".join, axis=1)
    names = dict(zip(keys, (branch.candidate for branch in grid.branches), strict=True))
    (folder / "tepplat.json").write_text(json.dumps({"scale": scale, "candidate_of_circuit": names}))


def solve(folder, python, time_limit_s):
    """Solve a written case with the interpreter of openTEPES's environment, to its fixed gap of 1%.

    Returns `seconds` for the whole process and whether it `finished`. If it did: the `objective` in the
    study's money a year, the number of `circuits`, the `plan`, and `max_angle_degree` (90 if at its bound).
    """
    folder = Path(folder).resolve()
    (folder / "answer.json").unlink(missing_ok=True)
    start = time.perf_counter()
    with (folder / "run.log").open("w") as log:
        try:
            command = [str(python), "-c", _DRIVER, str(folder)]
            status = subprocess.run(
                command, stdout=log, stderr=log, cwd=folder, timeout=time_limit_s
            ).returncode
        except subprocess.TimeoutExpired:
            status = None
    outcome = {"seconds": time.perf_counter() - start, "finished": status is not None}
    if status is None:
        return outcome | dict.fromkeys(("objective", "circuits", "plan", "max_angle_degree"))
    if status:
        raise RuntimeError(f"openTEPES failed:\n{(folder / 'run.log').read_text()[-2000:]}")
    answer, case = (json.loads((folder / name).read_text()) for name in ("answer.json", "tepplat.json"))
    if any(abs(share - round(share)) > 1e-4 for _, share in answer["built"]):
        raise RuntimeError("openTEPES built a fraction of a circuit")
    built = [case["candidate_of_circuit"][circuit] for circuit, share in answer["built"] if share > 0.5]
    return outcome | {
        "objective": 1e6 * answer["millions"] / case["scale"],
        "circuits": len(built),
        "plan": {name: built.count(name) for name in built},
        "max_angle_degree": answer["max_angle_degree"],
    }


def _require_plain(problem):
    grid, model = problem.grid, problem.study.options.model
    branches, units, weights = grid.branches, grid.units, problem.states.weight
    faults = {
        "formulations": problem.formulations,
        "other physics or a given dispatch": (model.physics, model.dispatch) != ("dc", "optimal"),
        "a budget": problem.study.options.economics.budget is not None,
        "plants, HVDC links or shunts": grid.plants or grid.links or any(b.shunt_mw for b in grid.buses),
        "no candidates, or free ones": min((c.annual_cost for c in grid.candidates), default=0) <= 0,
        "unrated branches": not all(isfinite(branch.rating_mva) for branch in branches),
        "phase shifts": any(branch.shift_rad for branch in branches),
        "angle limits": any((b.min_angle_rad, b.max_angle_rad) != (-inf, inf) for b in branches),
        "costs that aren't a price": any(u.cost.breakpoints_mw or u.cost.cost_at_zero for u in units),
        "unlimited units, or ones that consume": any(u.min_mw < 0 or u.max_mw == inf for u in units),
        "loads that can't be shed": any(load.p_mw < 0 or not load.sheddable for load in grid.loads),
        "states whose hours are neither equal nor whole": weights.nunique() > 1 and (weights % 1).any(),
    }
    if found := [name for name, is_found in faults.items() if is_found]:
        raise ValueError(f"openTEPES would solve another problem: the study has {'; '.join(found)}")


def _blank(columns):
    return dict.fromkeys(columns.split())


def _units(grid, price_scale):
    return pd.DataFrame(
        {
            "Generator": f"g{position}",
            "Node": f"n{unit.bus}",
            "Technology": "any",
            "NoOperatingReserve": "Yes",
            "MaximumPower": unit.max_mw,
            "MinimumPower": unit.min_mw,
            "OMVariableCost": price_scale * unit.cost.prices[0],
            **_ALWAYS,
            **_blank(_BLANK_UNIT_COLUMNS),
        }
        for position, unit in enumerate(grid.units)
    )


def _lines(grid, scale):
    millions = {candidate.name: scale * candidate.annual_cost / 1e6 for candidate in grid.candidates}
    lines = pd.DataFrame(
        {
            "InitialNode": f"n{min(branch.from_bus, branch.to_bus)}",
            "FinalNode": f"n{max(branch.from_bus, branch.to_bus)}",
            "LineType": "AC",
            "Voltage": grid.buses[branch.from_bus].vn_kv,
            "Length": 1.0,
            "Reactance": branch.x_pu * branch.tap,
            "TTC": branch.rating_mva,
            "SecurityFactor": 1.0,
            "FixedInvestmentCost": millions.get(branch.candidate),
            "FixedChargeRate": 1.0,
            "BinaryInvestment": "Yes" if branch.candidate else None,
            **_ALWAYS,
            **_blank(_BLANK_LINE_COLUMNS),
        }
        for branch in grid.branches
    )
    lines.insert(2, "Circuit", lines.groupby(["InitialNode", "FinalNode"]).cumcount().map("c{}".format))
    return lines


def _series(problem):
    grid, hours = problem.grid, problem.states.weight.to_numpy()
    levels = pd.DataFrame({**_WHEN, "LoadLevel": [f"s{state:06}" for state in range(len(hours))]})
    demand_mw = {f"n{bus}": np.zeros(len(hours)) for bus in range(len(grid.buses))}
    for load in grid.loads:
        demand_mw[f"n{load.bus}"] += load.p_mw * problem.load_level(load.profile)
    available_mw = {
        f"g{position}": np.maximum(unit.max_mw * problem.profile(unit.profile), _NEXT_TO_NOTHING_MW)
        for position, unit in enumerate(grid.units)
    }
    # Durations must be whole hours, but the stage's weight multiplies them all and needn't be.
    weight = hours[0] if (hours == hours[0]).all() else 1.0
    return {
        "Stage": pd.DataFrame({"Stage": ["all"], "Weight": weight}),
        "Duration": levels.assign(Duration=np.round(hours / weight).astype(int), Stage="all"),
        "Demand": levels.assign(**demand_mw),
        "VariableMaxGeneration": levels.assign(**available_mw),
        **dict.fromkeys(_BLANK_SERIES.split(), levels),
    }


def _settings(problem, scale):
    grid, options = problem.grid, problem.study.options
    slack = next(position for position, bus in enumerate(grid.buses) if bus.slack_angle_rad is not None)
    in_area = {"Period": _YEAR, "Area": "grid"}
    rows = {
        "Option": {
            **{f"IndBin{name}": 0 for name in _OPTIONS_OFF.split()},
            "IndBinNetInvest": 1,
            "IndHardZeroENS": int(not options.model.load_shedding),
        },
        "Parameter": {
            **dict.fromkeys(_PARAMETERS_AT_ZERO.split(), 0),
            "ENSCost": scale * options.economics.value_of_lost_load if options.model.load_shedding else 0,
            "MaxRatioDwUp": 1,
            "SBase": 100,
            "ReferenceNode": f"n{slack}",
            "TimeStep": 1,
            "EconomicBaseYear": _YEAR,
        },
        "Period": {"Period": _YEAR, "Weight": 1},
        "Scenario": {**_WHEN, "Probability": 1},
        "Emission": {**in_area, "CO2Emission": None},
        "RESEnergy": {**in_area, "RESEnergy": None},
        "ReserveMargin": {**in_area, "ReserveMargin": None},
    }
    nodes = [f"n{bus}" for bus in range(len(grid.buses))]
    return {
        "NodeLocation": pd.DataFrame({"Node": nodes, "Latitude": 0.0, "Longitude": 0.0}),
        **{name: pd.DataFrame([row]) for name, row in rows.items()},
    }


def _dictionaries(data):
    nodes = data["NodeLocation"][["Node"]]
    singles = {
        **{name: {name: "grid"} for name in ("Zone", "Area", "Region")},
        **{name: {name: value} for name, value in (_WHEN | {"Stage": "all", "Technology": "any"}).items()},
        "ZoneToArea": {"Zone": "grid", "Area": "grid"},
        "AreaToRegion": {"Area": "grid", "Region": "grid"},
        "Line": {"LineType": "AC"},
        "Storage": {"StorageType": "Daily"},
    }
    return {
        "Node": nodes,
        "NodeToZone": nodes.assign(Zone="grid"),
        "Circuit": data["Network"][["Circuit"]].drop_duplicates(),
        "Generation": data["Generation"][["Generator"]],
        "LoadLevel": data["Duration"][["LoadLevel"]],
        **{name: pd.DataFrame([row]) for name, row in singles.items()},
    }
