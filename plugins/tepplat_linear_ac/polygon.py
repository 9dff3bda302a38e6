"""An MVA limit as a polygon inside its circle."""

from functools import cache
from itertools import pairwise
from math import cos, pi, sin
from typing import NamedTuple


class Side(NamedTuple):
    """Two opposite sides: `|on_p * p + on_q * q| <= distance * rating`."""

    on_p: float
    on_q: float
    distance: float


@cache
def sides(count: int) -> tuple[Side, ...]:
    """The first two bound `p` and `q` alone. Sides are shortest near the `p` axis, where limits bind."""
    steps = [(number + 0.5) / (count // 4) for number in range(count // 4)]
    corners = [pi / 4 * (step + step**2) for step in steps]
    slanted = [
        Side(cos((first + second) / 2), sign * sin((first + second) / 2), cos((second - first) / 2))
        for first, second in pairwise(corners)
        for sign in (1, -1)
    ]
    return Side(1.0, 0.0, cos(corners[0])), Side(0.0, 1.0, sin(corners[-1])), *slanted
