"""Mixed-integer rounding of feasibility cuts: a deficit of 1.2 circuits takes two."""

import numpy as np

from tepplat.solve.search.cuts import NO_GROUP, Cut

_MOST_DIVISORS = 8
# Nearer a whole number than this, the rounding would rest on the solver's noise.
_LEAST_FRACTION = 0.02
_LEAST_DEPTH = 0.01


def rounded_cut(cut: Cut, point: np.ndarray, largest: np.ndarray, is_integer: np.ndarray) -> Cut | None:
    """The deepest rounding of a cut at a point of its stage, if any cuts the point off."""
    # Measured from the nearer bound, each part is y >= 0 and the cut reads gain @ y >= need.
    is_flipped = point > largest / 2
    sign, origin = np.where(is_flipped, -1.0, 1.0), largest * is_flipped
    gain, need, y = -cut.slope * sign, cut.constant + cut.slope @ origin, (point - origin) * sign
    sizes = np.abs(gain[is_integer & (y > 1e-6)])
    divisors = np.unique(sizes[sizes > 1e-3])[::-1][:_MOST_DIVISORS, None]
    fraction = need / divisors % 1
    is_usable = ((fraction > _LEAST_FRACTION) & (fraction < 1 - _LEAST_FRACTION)).ravel()
    if not is_usable.any():
        return None
    divisors, fraction = divisors[is_usable], fraction[is_usable]
    scaled = gain / divisors
    whole = np.floor(scaled) + np.minimum(scaled % 1, fraction) / fraction
    gains, needs = (
        np.where(is_integer, whole, np.maximum(scaled, 0) / fraction),
        np.ceil(need / divisors).ravel(),
    )
    depth = (needs - gains @ y) / np.maximum(np.linalg.norm(gains, axis=1), 1e-9)
    best = int(np.argmax(depth))
    if depth[best] < _LEAST_DEPTH:
        return None
    slope = -np.where(np.abs(gains[best]) < 1e-9, 0.0, gains[best]) * sign
    # Back in the cut's own units, and eased by what the solver's tolerance could have added to the need.
    scale = float(divisors[best, 0] * fraction[best, 0])
    return Cut(cut.stage, NO_GROUP, scale * float(needs[best] - slope @ origin) - 1e-7, scale * slope, True)
