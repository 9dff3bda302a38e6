"""The loss curve of docs/formulations/physics.md as LP columns, for the toys of `random_studies`."""

import numpy as np

STEPS = 4


def segments(toy, x_pu, rating):
    """Each segment's width and slope. A toy's resistance is a tenth of its reactance."""
    per_mw, step = x_pu / 10 / 100, rating / STEPS
    points = [step / 2, *(step * k for k in range(1, STEPS + 2))]
    while per_mw * points[0] ** 2 / 6 > 1e-3 * sum(toy.load_mw) / len(toy.load_mw):
        points.insert(0, points[0] / 2)
    points.insert(0, 0.0)
    triples = zip(points, points[1:], points[2:], strict=False)
    losses = [0.0, *(per_mw * (at**2 - (at - before) * (after - at) / 6) for before, at, after in triples)]
    widths = np.diff(points[:-1])
    slopes = np.diff(losses) / widths
    widths[-1] += 0.001 * rating
    return zip(widths, slopes, strict=True)


def loss_columns(toy, circuits):
    """What each column adds to the buses' balances and to the circuits' flows, and its upper bound."""
    drawn, carried, widths = [], [], []
    for line, (start, end, x_pu, rating) in enumerate(circuits):
        for width, slope in segments(toy, x_pu, rating):
            for sign in (1, -1):
                drawn.append(-slope / 2 * np.isin(range(len(toy.load_mw)), (start, end)))
                carried.append(sign * np.eye(len(circuits))[line])
                widths.append(width)
    return np.array(drawn).T, np.array(carried).T, widths
