"""A game's typical sizes and its constants. Both come from its data, never from its equilibrium."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, Jacobian, diagonal
from gne_envs.games.parts.rows import SharedRows
from gne_envs.games.parts.sets import OwnSets

if TYPE_CHECKING:
    from gne_envs.games.parts.base import Game

_PROBES = 8
_DENSE_SIZE = 1_000


@dataclass(frozen=True)
class Scales:
    """Typical sizes, which scale observations and rewards and guide default steps."""

    low: Array  # (n,) with `span`: the box, cut down to what the shared rows leave room for
    span: Array
    probes: Array  # (probes, n): fixed points of the own sets, spread over that region
    gradient: float  # the root mean square of the gradient's entries at the probes
    curvature: float  # how fast the gradient changes between them
    row: Array  # (rows,): the most that one decision can move each row
    row_norm: Array  # (rows,)
    normals: sp.csr_array  # A, then the typical size of each entry of the curved rows' Jacobian
    row_curvature: float  # what the curved rows add to the curvature at typical prices


@dataclass(frozen=True)
class Constants:
    """What step conditions are stated in. Exact for affine gradients, and else the worst over the probes."""

    lipschitz: float  # L
    monotonicity: float  # μ: above 0 for a strongly monotone game, and below 0 for one that is not monotone
    cocoercivity: float  # the largest β with ⟨F(x) − F(y), x − y⟩ ≥ β ‖F(x) − F(y)‖², or 0
    has_potential: bool
    rows_norm: float  # ‖A‖
    unit_rows_norm: float  # ‖A‖ once each row is scaled to unit length


def region_of(own: OwnSets, rows: SharedRows) -> tuple[Array, Array]:
    """A finite box in which play can be feasible, as its low corner and its widths."""
    lower, upper = own.lower, own.upper.copy()
    entries = rows.A.tocoo()
    # A row with positive entries caps each of its decisions, given the others' lower bounds.
    least_use = np.where(entries.data > 0, entries.data * lower[entries.col], -np.inf)
    room = rows.b - np.bincount(entries.row, least_use, minlength=rows.n_affine)
    caps = np.isfinite(room[entries.row]) & (room[entries.row] > 0)
    np.minimum.at(upper, entries.col[caps], lower[entries.col[caps]] + room[entries.row[caps]] / entries.data[caps])

    reach = np.abs(rows.b) / np.maximum(abs(rows.A).sum(axis=1), 1e-300)
    fallback = max(1.0, 2 * float(reach[reach < 1e12].max(initial=0)))
    span = np.where(np.isfinite(upper - lower), upper - lower, 2 * fallback)
    low = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - span, -fallback))
    return low, span


def probes_in(own: OwnSets, low: Array, span: Array) -> Array:
    return own.project(low + span * np.random.default_rng(0).uniform(0.02, 0.98, (_PROBES, len(low))))


def scales_of(game: "Game") -> Scales:
    low, span = region_of(game.own, game.rows)
    probes = probes_in(game.own, low, span)
    gradients = game.gradient(probes)
    gradient = _rms(gradients) or 1.0
    curvature = _change(game, gradients) / (_rms(np.diff(probes, axis=0)) or 1.0)
    span = np.where(span > 0, span, span.max() or 1.0)
    normals, bends = _normals(game.rows, probes)
    entries = normals.tocoo()
    reach = np.zeros(game.rows.count)
    np.maximum.at(reach, entries.row, np.abs(entries.data) * span[entries.col])
    lengths = np.sqrt((normals * normals).sum(axis=1))
    lengths[lengths == 0] = 1.0
    return Scales(
        low=low,
        span=span,
        probes=probes,
        gradient=gradient,
        curvature=curvature or gradient / _rms(span),
        row=np.where(reach > 0, reach, 1.0) if game.row_scale is None else game.row_scale,
        row_norm=lengths,
        normals=normals,
        row_curvature=gradient * game.n**0.5 * float((bends / lengths).max(initial=0)),
    )


def _change(game: "Game", gradients: Array) -> float:
    """How much the gradient changes between probes. For linear costs that is only the error of differencing."""
    change = _rms(np.diff(gradients, axis=0))
    return change if change > 100 * game.precision * _rms(gradients) else 0.0


def _normals(rows: SharedRows, probes: Array) -> tuple[sp.csr_array, Array]:
    """The rows' normals, and how fast each one changes."""
    flat = np.zeros(rows.n_affine)
    if rows.curved is None:
        return rows.A, flat
    slopes, apart = rows.curved.jacobian(probes), np.linalg.norm(np.diff(probes, axis=0), axis=1) + 1e-300
    bends = (np.linalg.norm(np.diff(slopes, axis=0), axis=2) / apart[:, None]).max(axis=0)
    return sp.vstack([rows.A, sp.csr_array(np.sqrt((slopes**2).mean(axis=0)))], format="csr"), np.r_[flat, bends]


def constant_probes(game: "Game") -> Array:
    """Where the Jacobian is looked at. Curvature is often at its extremes near the corners."""
    scales = game.scales
    if game.affine:
        return scales.probes[:1]
    corners = game.own.project(scales.low + scales.span * np.array([[0.01], [0.99]]))
    return np.concatenate([scales.probes[:3], corners])


def constants_of(game: "Game") -> Constants:
    spectra = np.array([_spectrum(game.jacobian(x), game.jacobian_precision) for x in constant_probes(game)])
    if not game.affine and not _change(game, game.gradient(np.r_[game.scales.probes, constant_probes(game)])):
        spectra = np.array([[0.0, 0.0, np.inf, 0.0]])  # what was measured is rounding error
    lipschitz, monotonicity = spectra[:, 0].max(), spectra[:, 1].min()
    rounding = game.jacobian_precision * lipschitz
    normals = game.scales.normals
    return Constants(
        lipschitz=float(lipschitz),
        monotonicity=0.0 if abs(monotonicity) <= rounding else float(monotonicity),
        cocoercivity=float(spectra[:, 2].min()),
        has_potential=bool(spectra[:, 3].max() <= rounding),
        rows_norm=operator_norm(normals),
        unit_rows_norm=operator_norm(diagonal(1 / game.scales.row_norm) @ normals),
    )


def _spectrum(jacobian: Jacobian, precision: float) -> tuple[float, float, float, float]:
    """The norm, the least eigenvalue of the symmetric part, the cocoercivity, and the size of the skew part."""
    size, transposed = jacobian.direct.shape[0], jacobian.transpose()
    test = np.random.default_rng(0).standard_normal(size)
    skew = float(np.linalg.norm(jacobian @ test - transposed @ test) / np.linalg.norm(test))
    if size > _DENSE_SIZE:
        norm = _largest_eigenvalue(lambda v: transposed @ (jacobian @ v), size) ** 0.5
        least = norm - _largest_eigenvalue(lambda v: norm * v - (jacobian @ v + transposed @ v) / 2, size)
        return norm, least, 1 / norm if skew <= precision * norm else max(least, 0) / norm**2, skew
    matrix = jacobian.toarray()
    norm = float(np.linalg.norm(matrix, 2))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    curved = values > precision * norm
    # F is cocoercive only if it is still along every direction in which its symmetric part is not positive.
    if np.abs(matrix @ vectors[:, ~curved]).max(initial=0) > 10 * precision * norm:
        return norm, values[0], 0.0, skew
    stretch = np.linalg.norm(matrix @ vectors[:, curved] / np.sqrt(values[curved]), 2) if curved.any() else 0.0
    return norm, values[0], float(stretch**-2) if stretch else np.inf, skew


def operator_norm(matrix: sp.csr_array) -> float:
    if matrix.nnz == 0:
        return 0.0
    if max(matrix.shape) <= _DENSE_SIZE:
        return float(np.linalg.norm(matrix.toarray(), 2))
    return _largest_eigenvalue(lambda v: matrix.T @ (matrix @ v), matrix.shape[1]) ** 0.5


def _largest_eigenvalue(product: Callable[[Array], Array], size: int) -> float:
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(0).standard_normal(size)
    if not product(start).any():
        return 0.0
    operator = LinearOperator((size, size), matvec=product, dtype=float)
    return float(eigsh(operator, k=1, which="LA", tol=1e-4, v0=start, return_eigenvectors=False)[0])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values * values)))
