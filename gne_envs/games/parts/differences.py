"""Derivatives by differences. No step leaves the bounds, where a function may be undefined."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, places_in_group

# Offsets, then the weights of a fourth-order rule and of a second-order one that estimates its error.
_CENTRAL = (np.array([-2, -1, 1, 2]), np.array([[1, -8, 8, -1], [0, -6, 6, 0]]) / 12)
_ONE_SIDED = (np.arange(5), np.array([[-25, 48, -36, 16, -3], [-18, 24, -6, 0, 0]]) / 12)
_RETRIES = 8


def _sizes(x: Array) -> Array:
    """What a step is measured against. For an entry near 0, too short a step would drown in the costs' rounding."""
    return np.maximum(np.abs(x), max(1.0, 0.3 * np.abs(x).max()))


def partial(function: Callable[[Array], Array], x: Array, k: int, lower: float, upper: float) -> Array:
    """∂function/∂x_k to about eleven digits. The step shrinks where the function bends sharply."""
    step = min(1e-3 * _sizes(x)[k], (upper - lower) / 1e3)
    if step == 0:
        return np.zeros_like(function(x))
    best, least_error = None, np.inf
    for _ in range(_RETRIES):
        is_inside = lower < x[k] - 2 * step and x[k] + 2 * step < upper
        offsets, weights = _CENTRAL if is_inside else _ONE_SIDED
        signed = step if upper - x[k] >= x[k] - lower else -step
        points = np.tile(x, (len(offsets), 1))
        points[:, k] += offsets * signed
        values = np.array([function(point) for point in points])
        fine, coarse = weights @ (values - values[0]) / signed
        rounding = 1e-15 * np.max(np.abs(values)) / step
        error = np.max(np.abs(fine - coarse)) + rounding
        if best is None or error < least_error:
            best, least_error = fine, error if np.isfinite(error) else np.inf
        if error <= 1e-6 * np.max(np.abs(fine)) + 1e3 * rounding:
            break
        step /= 8
    return np.asarray(best)


def block_jacobian(
    field: Callable[[Array], Array], x: Array, block: Array, lower: Array, upper: Array, precision: float
) -> sp.csr_array:
    """The Jacobian of a field whose entries depend only on their own block of x, by forward differences.

    `block` is sorted. All blocks are stepped at once, so it costs one call for each place in the widest.
    """
    room = np.minimum(x - lower, upper - x)
    size = np.minimum(_sizes(x), upper - lower)
    # Close to a bound the field may bend on the scale of the distance to it.
    size = np.where(room > 0, np.clip(1e3 * room, 0.1 * size, size), size)
    steps = np.where(upper - x >= x - lower, 1, -1) * precision**0.4 * size
    place, here = places_in_group(block), field(x)
    first, width = np.arange(len(x)) - place, np.bincount(block)[block]
    entries = []
    for turn in range(place.max() + 1):
        change = field(x + steps * (place == turn)) - here
        rows = np.flatnonzero((width > turn) & (change != 0))
        columns = first[rows] + turn
        entries.append((change[rows] / steps[columns], rows, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=(len(x), len(x)))
