"""Solves many states under one plan on the workers, and so finds the plan's true value."""

from collections.abc import Callable

import numpy as np

from tepplat.solve.backends.highs import Basis
from tepplat.solve.compile.program import Family, Program
from tepplat.solve.compile.state_lp import StateLp
from tepplat.solve.dispatch import batches
from tepplat.workers import Workers

# A batch holds at least this many matrix entries in all, to be worth a task.
_BATCH_ENTRIES = 6_000
_MOST_BATCHES = 32
_LARGEST_BATCH = 256
_SCREENED_AT_ONCE = 16_384
_REMEMBERED_NUMBERS = 5_000_000


class Evaluator:
    def __init__(self, program: Program, workers: Workers) -> None:
        self.program = program
        self.workers = workers
        self.states_solved = 0
        self._bases: dict[tuple[int, str, int], dict[str, Basis]] = {}
        self._costs: dict[tuple[int, bytes], np.ndarray] = {}
        self._violations: dict[tuple[int, bytes], tuple[np.ndarray, np.ndarray]] = {}

    def solve(
        self,
        task: Callable[[StateLp, batches.Batch], batches.Answer],
        lp: StateLp,
        data: np.ndarray,
        parts: np.ndarray,
        series: str,
    ) -> dict[str, np.ndarray]:
        """Run a task on each row of data. Calls of one `series` have like rows, and start each other warm.

        The batches don't depend on the number of workers, so neither does the answer.
        """
        least = -(-_BATCH_ENTRIES // max(lp.rows.on_columns.nnz, 1))
        size = min(max(least, len(data) // _MOST_BATCHES), _LARGEST_BATCH)
        chunks = np.array_split(data, max(len(data) // size, 1))
        keys = [(id(lp), series, slot) for slot in range(len(chunks))]
        latest = self._bases.setdefault((id(lp), "", 0), {})
        work = [
            batches.Batch(chunk, parts, latest | self._bases.get(key, {}))
            for chunk, key in zip(chunks, keys, strict=True)
        ]
        answers = list(self.workers.map(task, lp, work, releases_gil=True))
        for key, (_, bases) in zip(keys, answers, strict=True):
            self._bases.setdefault(key, {}).update(bases)
        latest.update(answers[0][1])
        self.states_solved += len(data)
        return {name: np.concatenate([arrays[name] for arrays, _ in answers]) for name in answers[0][0]}

    def solve_all(
        self, task: Callable[[StateLp, batches.Batch], batches.Answer], family: Family, parts: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Run a task on every instance; the arrays are in the instances' order."""
        answers = [
            self.solve(task, family.lp, family.data(instances), parts[stage], f"all {stage}")
            for stage, instances in enumerate(family.by_stage)
        ]
        order = np.argsort(np.concatenate(family.by_stage))
        return {name: np.concatenate([answer[name] for answer in answers])[order] for name in answers[0]}

    def true_value(self, parts: np.ndarray) -> float:
        """The plan's objective in money units, or infinity if it isn't feasible."""
        if self.program.investment.broken_rows(parts) or len(self.violated_outages(parts)):
            return np.inf
        return self.program.objective(parts, self.true_costs(parts))

    def true_costs(self, parts: np.ndarray) -> np.ndarray:
        family = self.program.costed
        costs = np.empty(len(family))
        for stage, instances in enumerate(family.by_stage):
            key = stage, parts[stage].tobytes()
            if key not in self._costs:
                if len(self._costs) * len(instances) > _REMEMBERED_NUMBERS:
                    self._costs.clear()
                self._costs[key] = self._true_costs(family, instances, parts[stage], f"all {stage}")
            costs[instances] = self._costs[key]
        return costs

    def violated_outages(self, parts: np.ndarray) -> np.ndarray:
        """The required instances that the plan doesn't survive, the worst first."""
        family = self.program.required
        if family is None:
            return np.empty(0, dtype=int)
        found = []
        for stage, instances in enumerate(family.by_stage):
            key = stage, parts[stage].tobytes()
            if key not in self._violations:
                chunks = np.array_split(instances, -(-len(instances) // _SCREENED_AT_ONCE))
                violation = np.concatenate([self._violation(family, chunk, parts[stage]) for chunk in chunks])
                self._violations[key] = instances[violation > 0], violation[violation > 0]
            found.append(self._violations[key])
        instances, violation = map(np.concatenate, zip(*found, strict=True))
        return instances[np.argsort(-violation, kind="stable")]

    def _true_costs(
        self, family: Family, instances: np.ndarray, parts: np.ndarray, series: str
    ) -> np.ndarray:
        if family.lp.is_bilevel or family.lp.is_integer.any():
            return self.solve(batches.true_costs, family.lp, family.data(instances), parts, series)["value"]
        answer = self.solve(batches.relax, family.lp, family.data(instances), parts, series)
        return np.where(answer["feasible"], answer["value"], np.inf)

    def _violation(self, family: Family, instances: np.ndarray, parts: np.ndarray) -> np.ndarray:
        series = f"screen {instances[0]}"
        if family.lp.is_integer.any():
            return np.isinf(self._true_costs(family, instances, parts, series)).astype(float)
        answer = self.solve(batches.relax, family.lp, family.data(instances), parts, series)
        return np.where(answer["feasible"], 0.0, answer["value"])
