"""Exact projection onto each player's polytope, compiled.

The nearest point to v in {lower ≤ x ≤ upper, G x ≤ h} is x(μ) = clip(v − Gᵀμ), where μ ≥ 0 maximises a
concave, piecewise quadratic dual. Coordinate sweeps make sure of progress, and Newton steps finish.
"""

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, diagonal
from gne_envs.compiled import compiled
from gne_envs.errors import GameError, InfeasibleError, SolveError

_TOLERANCE = 1e-13
_ITERATIONS = 2_000


class PolytopeProjection:
    def __init__(self, G: sp.csr_array, h: Array, lower: Array, upper: Array, starts: Array) -> None:
        lengths = np.sqrt((G * G).sum(axis=1))
        if (lengths == 0).any():
            raise GameError(f"Row {np.argmin(lengths)} of the own sets' G is all zeros.")
        rows = (diagonal(1 / lengths) @ G).tocsr()
        columns = rows.tocsc()
        row_owner = np.searchsorted(starts, rows.indices[rows.indptr[:-1]], side="right") - 1
        self._data = (
            (rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data),
            (columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data),
            h / lengths,
            lower.copy(),
            upper.copy(),
            starts.astype(np.int64),
            np.searchsorted(row_owner, np.arange(len(starts))).astype(np.int64),
        )
        origin = np.zeros((1, len(lower)))
        if (player := _project_all(origin, np.empty_like(origin), *self._data)) >= 0:
            raise InfeasibleError(f"Player {player} has no feasible decision: its polytope is empty.")

    def __call__(self, x: Array) -> Array:
        points = np.array(x, dtype=float, order="C").reshape(-1, x.shape[-1])
        nearest = np.empty_like(points)
        if (player := _project_all(points, nearest, *self._data)) >= 0:
            raise SolveError(f"The projection onto the polytope of player {player} did not converge.")
        return nearest.reshape(x.shape)


Sparse = tuple[Array, Array, Array]


@compiled
def _project_all(
    points: Array, out: Array, rows: Sparse, columns: Sparse, h: Array, lower: Array, upper: Array,
    starts: Array, row_starts: Array,
) -> int:  # fmt: skip
    """Fill `out`. Return a player whose projection failed, or −1."""
    size, count = points.shape[1], len(h)
    shifted, mu, trial, excess = np.empty(size), np.empty(count), np.empty(count), np.empty(count)
    direction, place = np.empty(count), np.empty(count, np.int64)
    widest = np.max(row_starts[1:] - row_starts[:-1])
    hessian, work = np.empty((widest, widest)), np.empty(widest)
    failed = -1
    for index in range(len(points)):
        v, x = points[index], out[index]
        for player in range(len(starts) - 1):
            span = (starts[player], starts[player + 1], row_starts[player], row_starts[player + 1])
            first, last = span[2], span[3]
            mu[first:last] = 0
            value, error = _dual(mu, v, shifted, x, excess, rows, h, lower, upper, span)
            scale = np.abs(v[span[0] : span[1]]).max() + np.abs(x[span[0] : span[1]]).max() + 1e-300
            if not scale < 1e100:  # a run that has blown up is passed on, for its driver to mark
                x[span[0] : span[1]] = np.nan
                continue
            damping = 0.01
            for _ in range(_ITERATIONS):
                if error <= _TOLERANCE * scale:
                    break
                _sweep(mu, shifted, rows, h, lower, upper, first, last)
                value, error = _dual(mu, v, shifted, x, excess, rows, h, lower, upper, span)
                _newton(direction, mu, shifted, excess, columns, lower, upper, span, damping, place, hessian, work)
                for row in range(first, last):
                    trial[row] = max(mu[row] + direction[row], 0.0)
                new_value, new_error = _dual(trial, v, shifted, x, excess, rows, h, lower, upper, span)
                # Near the end, rounding hides the rise of the dual, so a smaller error counts too.
                if new_value > value or (new_error < error and new_value >= value - 1e-14 * scale * scale):
                    mu[first:last] = trial[first:last]
                    error, damping = new_error, max(damping / 10, 1e-12)
                else:
                    value, error = _dual(mu, v, shifted, x, excess, rows, h, lower, upper, span)
                    damping = min(damping * 30, 10.0)
            if error > 1e4 * _TOLERANCE * scale:
                failed = player
    return failed


@compiled
def _dual(
    mu: Array, v: Array, shifted: Array, x: Array, excess: Array, rows: Sparse, h: Array, lower: Array, upper: Array,
    span: tuple[int, int, int, int],
) -> tuple[float, float]:  # fmt: skip
    """Fill v − Gᵀμ, x(μ) and G x − h. Return the dual's value and the error of complementarity."""
    pointers, where, entries = rows
    for column in range(span[0], span[1]):
        shifted[column] = v[column]
    for row in range(span[2], span[3]):
        for k in range(pointers[row], pointers[row + 1]):
            shifted[where[k]] -= entries[k] * mu[row]
    value, error = 0.0, 0.0
    for column in range(span[0], span[1]):
        x[column] = min(max(shifted[column], lower[column]), upper[column])
        value += 0.5 * (x[column] - v[column]) ** 2
    for row in range(span[2], span[3]):
        total = -h[row]
        for k in range(pointers[row], pointers[row + 1]):
            total += entries[k] * x[where[k]]
        excess[row] = total
        value += mu[row] * total
        error = max(error, abs(max(total, -mu[row])))
    return value, error


@compiled
def _sweep(
    mu: Array, shifted: Array, rows: Sparse, h: Array, lower: Array, upper: Array, first: int, last: int
) -> None:
    """One ascent step in each multiplier in turn. Rows have unit length, so the step 1 is safe."""
    pointers, where, entries = rows
    for row in range(first, last):
        total = -h[row]
        for k in range(pointers[row], pointers[row + 1]):
            column = where[k]
            total += entries[k] * min(max(shifted[column], lower[column]), upper[column])
        change = max(total, -mu[row])
        mu[row] += change
        for k in range(pointers[row], pointers[row + 1]):
            shifted[where[k]] -= entries[k] * change


@compiled
def _newton(
    direction: Array, mu: Array, shifted: Array, excess: Array, columns: Sparse, lower: Array, upper: Array,
    span: tuple[int, int, int, int], damping: float, place: Array, hessian: Array, work: Array,
) -> None:  # fmt: skip
    """Solve (G D Gᵀ + damping I) direction = excess on the active rows, where D marks unclipped columns."""
    pointers, where, entries = columns
    active = 0
    for row in range(span[2], span[3]):
        place[row] = -1
        if mu[row] + excess[row] > 0:
            place[row], work[active] = active, excess[row]
            hessian[active, :active], hessian[active, active] = 0.0, damping
            active += 1
    for column in range(span[0], span[1]):
        if lower[column] <= shifted[column] <= upper[column]:
            for k in range(pointers[column], pointers[column + 1]):
                for other in range(pointers[column], pointers[column + 1]):
                    if place[where[k]] >= place[where[other]] >= 0:
                        hessian[place[where[k]], place[where[other]]] += entries[k] * entries[other]
    for i in range(active):  # Cholesky's factor in place, with the forward substitution
        for j in range(i + 1):
            total = hessian[i, j]
            for k in range(j):
                total -= hessian[i, k] * hessian[j, k]
            hessian[i, j] = total / hessian[j, j] if j < i else np.sqrt(max(total, damping))
        for k in range(i):
            work[i] -= hessian[i, k] * work[k]
        work[i] /= hessian[i, i]
    for i in range(active - 1, -1, -1):
        work[i] /= hessian[i, i]
        for k in range(i):
            work[k] -= hessian[i, k] * work[i]
    for row in range(span[2], span[3]):
        direction[row] = work[place[row]] if place[row] >= 0 else -mu[row]
