"""The `decomposition` method: one best-first search tree over the master LP, with cuts added as it goes."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from tepplat.solve.branching import INTEGRAL, PseudoCosts
from tepplat.solve.cuts import Separator
from tepplat.solve.descent import Descent
from tepplat.solve.master import Master, Point
from tepplat.solve.neighbours import rounded
from tepplat.solve.polish import alternate
from tepplat.solve.rounding import rounded_cut
from tepplat.solve.search import Search

_ROOT_ROUNDS = 200
_NODE_ROUNDS = 1
_SLACK = 0.1
_DESCENT_SHARE = 0.25
_ROUNDING_ROUNDS = 1
_RECALL = True
_MOST_DESCENTS = 20
# A dive goes on while its bound is within this share of the gap above the best bound.
_DIVE_SHARE = 0.3
# With continuous capacities a bi-level bound can stop rising; then only this many more plans are tried.
_PLANS_WITHOUT_GAIN = 30

_serial = count()


@dataclass(order=True)
class _Node:
    bound: float
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    #: The position branched on, whether upwards, and how far that pushed it.
    push: tuple[int, bool, float] | None = field(default=None, compare=False)
    #: The cuts that bound its parent.
    cuts: np.ndarray | None = field(default=None, compare=False)
    age: int = field(default_factory=lambda: -next(_serial))


class Tree:
    """`on_misleading` is called once, when the relaxation first prices a plan well below its true value."""

    def __init__(
        self,
        search: Search,
        separator: Separator,
        master: Master,
        on_misleading: Callable[[np.ndarray], None],
    ) -> None:
        self._search, self._separator, self._master = search, separator, master
        self._on_misleading: Callable[[np.ndarray], None] | None = on_misleading
        self._investment = investment = search.program.investment
        self._integers = np.flatnonzero(investment.is_integer)
        self._is_part = np.isin(self._integers, investment.part_columns)
        self._pseudo_costs = PseudoCosts(self._integers)
        self._descent = Descent(search, separator, master)
        self._states_descending = 0
        self._fruitless_descents = 0
        self._guess: np.ndarray | None = None
        self._open: list[_Node] = []
        self._closed_bound = np.inf  # the least that a plan in a closed node could cost
        self._tries_left = _PLANS_WITHOUT_GAIN
        self.nodes = 0

    def run(self) -> None:
        search, model = self._search, self._investment.model
        root = _Node(-np.inf, np.ceil(model.lower[self._integers]), np.floor(model.upper[self._integers]))
        self._tighten_root()
        if (point := self._master.solve()) is not None:
            self._guess = self._parts(point)
        node: _Node | None = root
        while node is not None and not search.is_finished and self._tries_left > 0:
            share = self._states_descending / search.evaluator.states_solved
            if self._guess is not None and share < _DESCENT_SHARE / 2**self._fruitless_descents**0.5:
                self._improve(rounded(self._investment, self._guess))
                self._guess = None
            best = search.objective
            dive = self._expand(node)
            if search.objective < best and search.parts is not None:
                self._improve(search.parts)
            if dive is not None and not self._is_worth_diving(dive):
                heapq.heappush(self._open, dive)
                dive = None
            node = dive or (heapq.heappop(self._open) if self._open else None)
            waiting = [other.bound for other in (node, *self._open[:1]) if other is not None]
            search.raise_bound(min([*waiting, self._closed_bound, search.objective]))

    def _improve(self, parts: np.ndarray) -> None:
        search = self._search
        best, solved = search.objective, search.evaluator.states_solved
        self._descend(parts)
        self._states_descending += search.evaluator.states_solved - solved
        self._fruitless_descents = 0 if search.objective < best else self._fruitless_descents + 1

    def _descend(self, parts: np.ndarray) -> None:
        """Descend on the mean states, and check the plan reached; again while the check teaches something."""
        search, columns = self._search, self._investment.part_columns
        lower, upper = self._investment.model.lower.copy(), self._investment.model.upper.copy()
        is_integer = self._investment.part_is_integer
        tried = set() if search.parts is None else {search.parts[:, is_integer].tobytes()}
        for _ in range(_MOST_DESCENTS):
            parts = self._descent.from_plan(parts)
            if search.is_finished or parts[:, is_integer].tobytes() in tried:
                return
            tried.add(parts[:, is_integer].tobytes())
            lower[columns[:, is_integer]] = upper[columns[:, is_integer]] = parts[:, is_integer]
            point = self._solve_node(_Node(-np.inf, lower[self._integers], upper[self._integers]))
            if point is not None:
                parts = self._investment.parts_of(point.columns)

    def _is_worth_diving(self, node: _Node) -> bool:
        if not self._open or self._search.parts is None:
            return True
        best = self._open[0].bound
        return node.bound <= best + _DIVE_SHARE * (self._search.cutoff - best)

    def _tighten_root(self) -> None:
        """Cut between the master's optimum and a point inside, which takes far fewer rounds than at the optimum."""
        search, investment = self._search, self._investment
        inside = investment.largest_parts / 2
        share, last, stalls = 0.3, -np.inf, 0
        for _ in range(_ROOT_ROUNDS):
            point = self._master.solve()
            if point is None or search.is_finished:
                return
            search.raise_bound(min(point.bound, search.objective))
            stalls = stalls + 1 if point.bound < last + search.tolerance(point.bound) / 20 else 0
            if stalls >= 4:
                if share == 1:
                    return
                share, stalls = 1.0, 0
            last, parts = point.bound, self._parts(point)
            cuts = self._separator.separate(share * parts + (1 - share) * inside, point.group_costs, 0.0)
            inside = (inside + parts) / 2
            if cuts:
                self._master.add(cuts)
            self._master.purge()

    def _expand(self, node: _Node) -> _Node | None:
        """Solve a node, and close or branch it. Returns the child to dive into."""
        search = self._search
        if node.bound >= search.cutoff:
            self._close(node.bound)
            return None
        self.nodes += 1
        point = self._solve_node(node)
        bound = np.inf if point is None else point.bound
        if node.push is not None and np.isfinite(reached := min(bound, search.cutoff)):
            self._pseudo_costs.record(*node.push, reached - node.bound)
        node.bound = max(node.bound, bound)
        if point is None or bound >= search.cutoff:
            self._close(bound)
        elif search.clock.stopped:
            return node
        else:
            self._fix_by_reduced_cost(node, point)
            if not self._is_plan(point):
                return self._branch(node, point)
            self._branch_around(node, point)
        return None

    def _solve_node(self, node: _Node) -> Point | None:
        """Cut a fractional point for a round or two, and a plan until its bound is its cost."""
        search, master = self._search, self._master
        master.restrict(self._integers, node.lower, node.upper)
        master.purge()
        if node.cuts is not None and _RECALL:
            master.recall(node.cuts)
        rounds, point = 0, self._solve_master()
        while point is not None and point.bound < search.cutoff and not search.clock.stopped:
            if self._is_plan(point):
                if not self._check_plan(point):
                    break
            else:
                room = min(search.cutoff - point.bound, abs(point.bound) / 100)
                slack = _SLACK * max(search.tolerance(point.bound), room)
                if rounds == _NODE_ROUNDS or not self._cut(self._parts(point), point, slack):
                    break
                rounds += 1
            previous, point = point, self._solve_master()
            if point is not None and _is_same(point, previous):  # the cuts are within the master's tolerance
                if self._is_plan(point):
                    self._check_plan(point, cutting=False)
                break
        return point

    def _solve_master(self) -> Point | None:
        cutoff, investment = self._search.cutoff, self._investment
        point = self._master.solve(cutoff)
        for _ in range(_ROUNDING_ROUNDS):
            if point is None or point.bound >= cutoff:
                break
            parts = self._parts(point)
            deeper = [
                rounded_cut(
                    cut, parts[cut.stage], investment.largest_parts[cut.stage], investment.part_is_integer
                )
                for cut in self._master.feasibility_cuts(point.binding_cuts)
            ]
            if not (found := [cut for cut in deeper if cut is not None]):
                break
            self._master.add(found)
            point = self._master.solve(cutoff)
        return point

    def _is_plan(self, point: Point) -> bool:
        values = point.columns[self._integers]
        return bool((np.abs(values - values.round()) <= INTEGRAL).all())

    def _check_plan(self, point: Point, cutting: bool = True) -> bool:
        """Cut off a point with whole circuits, or find its true value. True if cuts were added."""
        search, separator, program = self._search, self._separator, self._search.program
        parts, tolerance = self._investment.parts_of(point.columns), search.tolerance(point.bound)
        if cutting and self._cut(parts, point, tolerance / 10):
            return True
        if separator.watch_outages(parts):
            return cutting and self._cut(parts, point, np.inf)
        for share in (1 / 4, 1 / 40, 0):
            relaxed = program.objective(parts, separator.refine(parts, share * tolerance))
            if np.isfinite(relaxed):
                search.consider(parts, None if program.is_bilevel else relaxed)
            if point.bound >= search.cutoff or relaxed - point.bound <= tolerance / 2:
                return False
            if cutting and self._cut(parts, point, share * tolerance / 2):
                return True
        return False

    def _cut(self, parts: np.ndarray, point: Point, slack: float) -> bool:
        if cuts := self._separator.separate(parts, point.group_costs, slack):
            self._master.add(cuts)
        return bool(cuts)

    def _parts(self, point: Point) -> np.ndarray:
        return np.clip(point.columns[self._investment.part_columns], 0, self._investment.largest_parts)

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _fix_by_reduced_cost(self, node: _Node, point: Point) -> None:
        rise, values = point.reduced_costs[self._integers], point.columns[self._integers]
        is_fixed = (point.bound + np.abs(rise) >= self._search.cutoff) & (node.lower < node.upper)
        if is_fixed.any():
            self._close(point.bound + np.abs(rise[is_fixed]).min())
            node.lower = np.where(is_fixed, values.round(), node.lower)
            node.upper = np.where(is_fixed, values.round(), node.upper)

    def _branch(self, node: _Node, point: Point) -> _Node:
        position = self._pseudo_costs.choose(self._master, point, node.lower, node.upper, self._search.cutoff)
        value = point.columns[self._integers[position]]
        self._guess = self._parts(point)
        down = _Node(point.bound, node.lower, node.upper.copy(), (position, False, value - np.floor(value)))
        up = _Node(point.bound, node.lower.copy(), node.upper, (position, True, np.ceil(value) - value))
        down.cuts = up.cuts = point.binding_cuts
        down.upper[position], up.lower[position] = np.floor(value), np.ceil(value)
        # Building more tends to stay feasible, so dives lean upwards.
        first, second = (up, down) if value % 1 > 0.2 else (down, up)
        heapq.heappush(self._open, second)
        return first

    def _branch_around(self, node: _Node, point: Point) -> None:
        """The plan here is truly dearer than its bound: open nodes for all the node's other plans."""
        search = self._search
        values, lower, upper = point.columns[self._integers].round(), node.lower.copy(), node.upper.copy()
        free = np.flatnonzero(self._is_part & (lower < upper))
        for position in free[np.argsort(-values[free], kind="stable")]:
            for least, most in (
                (lower[position], values[position] - 1),
                (values[position] + 1, upper[position]),
            ):
                if least <= most:
                    other = _Node(point.bound, lower.copy(), upper.copy(), cuts=point.binding_cuts)
                    other.lower[position], other.upper[position] = least, most
                    heapq.heappush(self._open, other)
            lower[position] = upper[position] = values[position]
        parts, best = self._investment.parts_of(point.columns), search.objective
        if self._on_misleading is not None and search.program.is_bilevel:
            call, self._on_misleading = self._on_misleading, None
            call(parts)
        if not self._investment.part_is_integer.all():
            if (
                search.consider(parts) < search.objective + (search.objective - point.bound)
                or search.parts is None
            ):
                alternate(search, parts)
            self._close(point.bound)
            is_stuck = (
                self._closed_bound < search.cutoff and search.objective > best - search.tolerance() / 10
            )
            self._tries_left = self._tries_left - 1 if is_stuck else _PLANS_WITHOUT_GAIN


def _is_same(one: Point, other: Point) -> bool:
    return np.array_equal(one.columns, other.columns) and np.array_equal(one.group_costs, other.group_costs)
