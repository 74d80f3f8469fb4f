"""The linear system of one Newton step on a KKT system:

    (J + diag(d)) dz + Cᵀ dy = top
    −C dz + diag(e) dy       = bottom

J's product part stays a product, through extra unknowns, so fill follows the game's own network.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gne_envs.arrays import WITHOUT_PIVOTING, Array, Jacobian, elimination_places

_DENSE_SIZE = 120

Solve = Callable[[Array, Array], tuple[Array, Array]]


class NewtonSystem:
    def __init__(self, jacobian: Jacobian, normals: sp.csr_array, like: "NewtonSystem | None" = None) -> None:
        """`like` is an earlier system of the same problem, whose order of elimination is kept."""
        self._variables, self._products = jacobian.direct.shape[0], jacobian.left.shape[0]
        first_row = self._variables + self._products
        size = first_row + normals.shape[0]
        direct, left, right, rows = (m.tocoo() for m in (jacobian.direct, jacobian.left, jacobian.right, normals))
        along = np.arange(size)
        blocks = [
            (direct.data, direct.row, direct.col),
            (left.data, left.col, left.row + self._variables),
            (-right.data, right.row + self._variables, right.col),
            (rows.data, rows.col, rows.row + first_row),
            (-rows.data, rows.row + first_row, rows.col),
            (np.zeros(size), along, along),
        ]
        values, row, column = map(np.concatenate, zip(*blocks, strict=True))
        if like is not None and len(like._place) == size:
            self._place: Array = like._place
        else:
            self._place = along if size <= _DENSE_SIZE else elimination_places(row, column, size)
        self._order = np.argsort(self._place)
        self._matrix = sp.csc_array((values, (self._place[row], self._place[column])), shape=(size, size))
        self._diagonal = np.flatnonzero(self._matrix.indices == np.repeat(along, np.diff(self._matrix.indptr)))

    def factor(self, d: Array, e: Array) -> Solve:
        matrix = copy.copy(self._matrix)  # shares the pattern, which a full copy would check again
        matrix.data = matrix.data.copy()
        matrix.data[self._diagonal] += np.concatenate([d, np.ones(self._products), e])[self._order]
        invert = _Inverse(matrix)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            step = invert(np.concatenate([top, np.zeros(self._products), bottom])[self._order])[self._place]
            return step[: self._variables], step[self._variables + self._products :]

        return solve


class _Inverse:
    """Solves with a matrix. A singular one gives NaN, which the caller's checks reject."""

    def __init__(self, matrix: sp.csc_array) -> None:
        self._matrix, self._pivoted = matrix, matrix.shape[0] <= _DENSE_SIZE
        self._solve: Callable[[Array], Array]
        if self._pivoted:
            with warnings.catch_warnings(action="ignore"):
                factors = scipy.linalg.lu_factor(matrix.toarray(), check_finite=False)
            self._solve = lambda right: scipy.linalg.lu_solve(factors, right, check_finite=False)
        else:
            # A monotone game's matrix needs no pivoting in exact arithmetic, and pivoting brings fill.
            self._factor(**WITHOUT_PIVOTING)

    def _factor(self, **options: Any) -> None:
        try:
            self._solve = splu(self._matrix, permc_spec="NATURAL", **options).solve
        except RuntimeError:
            self._solve = lambda right: right * np.nan

    def __call__(self, right: Array) -> Array:
        step = self._solve(right)
        for _ in range(3):
            error = right - self._matrix @ step
            if np.abs(error).max() <= 1e-9 * np.abs(right).max():
                return step
            step = step + self._solve(error)
        if self._pivoted or np.abs(error).max() <= 1e-4 * np.abs(right).max():
            return step
        self._pivoted = True
        self._factor(diag_pivot_thresh=0.01)
        return self(right)
