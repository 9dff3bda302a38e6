"""All states written out beside the investment block as one MILP."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from tepplat.solve.backends.matrices import MilpBuilder
from tepplat.solve.compile.program import Family, Program
from tepplat.solve.compile.state_lp import StateLp


@dataclass(frozen=True)
class Instance:
    """One instance in the MILP: `lower + lower_slope @ parts <= matrix @ y <= upper + upper_slope @ parts`.

    The matrix has the identity on top, for the columns' own bounds.
    """

    lp: StateLp
    columns: np.ndarray
    part_columns: np.ndarray
    matrix: csr_array
    lower: np.ndarray
    upper: np.ndarray
    lower_slope: csr_array
    upper_slope: csr_array
    _parameters: np.ndarray
    _parameter_slope: csr_array

    def cost(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The weighted accounts: on the instance's columns, on the parts, and constant."""
        on_parameters = self.lp.costs.on_parameters.T @ weights
        return (
            self.lp.costs.matrix(self._parameters).T @ weights,
            self._parameter_slope.T @ on_parameters,
            float(on_parameters @ self._parameters),
        )


class ExtensiveForm(MilpBuilder):
    """The operator's optimality is left out, so for a bi-level study this is a relaxation."""

    def __init__(self, program: Program, required: Iterable[int] = ()) -> None:
        super().__init__(program.investment.model)
        self.program = program
        self.instances = [self._add_instance(program.costed, number) for number in range(len(program.costed))]
        self._add_costs()
        self.require(required)

    def require(self, instances: Iterable[int]) -> None:
        """Add outages that must be survived."""
        for number in instances:
            assert self.program.required is not None
            self._add_instance(self.program.required, number)

    def binary_digits(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Binary columns, and the place values at which they add up to an integer part of the plan."""
        places = 2.0 ** np.arange(max(int(self.program.investment.model.upper[column]).bit_length(), 1))
        if len(places) == 1:
            return np.array([column]), places
        digits = self.add_columns(np.zeros(len(places)), 1, True)
        self.add_rows([(places, digits), (-np.ones(1), np.array([column]))], 0, 0)
        return digits, places

    def _add_costs(self) -> None:
        program = self.program
        totals: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in program.probability]
        constants = np.zeros(len(totals))
        for number, instance in enumerate(self.instances):
            on_columns, on_parts, constant = instance.cost(instance.lp.total_weights)
            hours, scenario = program.hours[number], program.scenario[number]
            totals[scenario] += [
                (hours * on_columns, instance.columns),
                (hours * on_parts, instance.part_columns),
            ]
            constants[scenario] += hours * constant
        self.offset += float(program.probability @ constants)
        for scenario, terms in enumerate(totals):
            for cost, columns in terms:
                self.add_cost(columns, program.probability[scenario] * cost)
            if program.investment.scenario_columns is not None:
                total = -np.ones(1), program.investment.scenario_columns[[scenario]]
                self.add_rows([*terms, total], -constants[scenario], -constants[scenario])

    def _add_instance(self, family: Family, number: int) -> Instance:
        lp, numbers = family.lp, np.array([number])
        parameters = lp.parameters(family.data(numbers), np.zeros(lp.part_count))
        slope = _parameter_slope(lp, parameters[0])
        lower, upper = lp.lower.at(parameters)[0], lp.upper.at(parameters)[0]
        lower_slope, upper_slope = lp.lower.slope @ slope, lp.upper.slope @ slope
        count = lp.shape[1]
        matrix = vstack([eye_array(count), lp.rows.matrix(parameters[0])], format="csr")
        lower_moves, upper_moves = _has_entries(lower_slope), _has_entries(upper_slope)
        columns = self.add_columns(
            np.where(lower_moves, -np.inf, lower)[:count],
            np.where(upper_moves, np.inf, upper)[:count],
            lp.is_integer,
        )
        parts = self.program.investment.part_columns[family.stage(numbers)[0]]
        is_row = np.arange(len(lower)) >= count
        together = (is_row | lower_moves) & ~_has_entries(lower_slope - upper_slope)
        for rows, moves, least, most in (
            (together, lower_slope, lower, upper),
            (
                ~together & (is_row | lower_moves) & np.isfinite(lower),
                lower_slope,
                lower,
                np.inf + 0 * is_row,
            ),
            (
                ~together & (is_row | upper_moves) & np.isfinite(upper),
                upper_slope,
                -np.inf + 0 * is_row,
                upper,
            ),
        ):
            self.add_rows([(matrix[rows], columns), (-moves[rows], parts)], least[rows], most[rows])
        return Instance(
            lp, columns, parts, matrix, lower, upper, lower_slope, upper_slope, parameters[0], slope
        )


def _parameter_slope(lp: StateLp, parameters: np.ndarray) -> csr_array:
    """How each parameter moves with each part, for given data."""
    first, end = lp.part_slice.start, lp.part_slice.stop
    products = np.flatnonzero(lp.products[1] >= first)
    rows = np.concatenate([np.arange(first, end), end + products])
    columns = np.concatenate([np.arange(lp.part_count), lp.products[1, products] - first])
    values = np.concatenate([np.ones(lp.part_count), parameters[lp.products[0, products]]])
    return csr_array((values, (rows, columns)), shape=(len(parameters), lp.part_count))


def _has_entries(matrix: csr_array) -> np.ndarray:
    return abs(matrix).sum(axis=1) > 0
