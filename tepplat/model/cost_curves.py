"""Convex piecewise-linear costs as segments."""

from itertools import pairwise

import pyomo.environ as pyo

from tepplat.grid.elements import CostCurve
from tepplat.model.blocks import Expression


def bounded_output(
    block: pyo.Block, curve: CostCurve, min_mw: float, max_mw: float
) -> tuple[Expression, Expression]:
    """An output between fixed, finite limits and its cost, as sums of segments, which needs no constraint."""
    output, cost = min_mw, curve(min_mw)
    inner = [point for point in curve.breakpoints_mw if min_mw < point < max_mw]
    for start, end in pairwise([min_mw, *inner, max_mw]):
        if end > start:
            segment = _segment(block, end - start)
            output += segment
            cost += curve.prices[sum(point <= start for point in curve.breakpoints_mw)] * segment
    return output, cost


def cost_of(block: pyo.Block, curve: CostCurve, output: Expression, in_service: Expression) -> Expression:
    """The cost of an output whose limits may vary. Nothing is paid while the element is out of service."""
    standing = curve.cost_at_zero * in_service
    if not curve.breakpoints_mw:
        return standing + curve.prices[0] * output
    first = curve.breakpoints_mw[0]
    below = _segment(block, None)
    widths = [end - start for start, end in pairwise(curve.breakpoints_mw)]
    above = [_segment(block, width) for width in [*widths, None]]
    block.rules.add(output == first - below + sum(above))
    beyond = sum(price * segment for price, segment in zip(curve.prices[1:], above, strict=True))
    return standing + curve(first) - curve.cost_at_zero - curve.prices[0] * below + beyond


def _segment(block: pyo.Block, width_mw: float | None) -> Expression:
    segment = block.segment_mw.add()
    segment.bounds = 0, width_mw
    return segment
