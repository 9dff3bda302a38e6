"""A branch's MVA limit at both its ends, as a polygon inside the circle."""

from functools import cache
from itertools import pairwise
from math import cos, pi, sin


@cache
def sides(count: int) -> tuple[tuple[float, float, float], ...]:
    """One of each pair of opposite sides, as `(a, b, c)` in `|a p + b q| <= c * rating`.

    The first two bound `p` alone and `q` alone. Sides are shortest near the `p` axis, where limits bind.
    """
    steps = [(number + 0.5) / (count // 4) for number in range(count // 4)]
    corners = [pi / 4 * (step + step**2) for step in steps]
    slanted = [
        (cos((first + second) / 2), sign * sin((first + second) / 2), cos((second - first) / 2))
        for first, second in pairwise(corners)
        for sign in (1, -1)
    ]
    return (1.0, 0.0, cos(corners[0])), (0.0, 1.0, sin(corners[-1])), *slanted
