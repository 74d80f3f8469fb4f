"""A primal-dual interior-point method for variational inequalities, finished by Newton steps on the active set.

It finds z in a box and multipliers y with  F(z) + C(z)ᵀ y  normal to the box, where each row c(z) ≤ 0 is
complementary to its y ≥ 0, or is an equality. F is evaluated only inside the box.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, Jacobian, clip, diagonal
from gne_envs.equilibrium.newton_system import NewtonSystem, Solve

_ITERATIONS = 150
_PINNED = 1e30  # on the diagonal, this holds an unknown still


class Rows(NamedTuple):
    """Constraints c(z) ≤ 0, or = 0 where `is_equality`. `curvature(z, y)` is Σ y ∇²c, or None if they are affine."""

    values: Callable[[Array], Array]
    normals: Callable[[Array], sp.csr_array]
    is_equality: Array
    curvature: Callable[[Array, Array], sp.csr_array] | None = None

    @classmethod
    def affine(cls, A: sp.csr_array, b: Array, is_equality: Array | bool = False) -> "Rows":
        return cls(lambda z: A @ z - b, lambda z: A, np.full(len(b), is_equality))


@dataclass(frozen=True)
class Problem:
    field: Callable[[Array], Array]
    jacobian: Callable[[Array], Jacobian]
    lower: Array
    upper: Array
    rows: Sequence[Rows]
    start: Array  # strictly inside the box
    unit: float  # a typical size of z
    affine: bool
    precision: float = 1e-15


class Solution(NamedTuple):
    z: Array
    multipliers: Array  # of the rows, in order
    residual: float  # the largest error of the KKT conditions, in the problem's units
    converged: bool


class _Point(NamedTuple):
    z: Array
    y: Array
    field: Array
    pull: Array  # Cᵀ y
    values: Array
    normals: sp.csr_array


def solve_problem(problem: Problem) -> Solution:
    with np.errstate(all="ignore"):
        return _Solver(problem).solve()


class _Solver:
    """Rows are scaled to unit length. Bounds and inequality rows are handled alike, as (slack, dual) pairs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.unit = problem, problem.unit
        self.fixed = problem.lower == problem.upper
        self.below = np.flatnonzero(np.isfinite(problem.lower) & ~self.fixed)
        self.above = np.flatnonzero(np.isfinite(problem.upper) & ~self.fixed)
        self.is_equality = np.concatenate([rows.is_equality for rows in problem.rows])
        self.inequalities = np.flatnonzero(~self.is_equality)
        self.cuts = np.cumsum([len(self.below), len(self.above)])
        self.is_curved = any(rows.curvature for rows in problem.rows)
        self.is_affine = problem.affine and not self.is_curved
        normals = sp.vstack([rows.normals(problem.start) for rows in problem.rows], format="csr")
        lengths = np.sqrt((normals * normals).sum(axis=1))
        flat = np.concatenate([np.full(len(rows.is_equality), rows.curvature is None) for rows in problem.rows])
        # A curved row's normal may vanish at the start, so its value stands in.
        self.lengths = np.where(flat, lengths, np.maximum(lengths, np.abs(self._values(problem.start)) / self.unit))
        self.lengths[self.lengths == 0] = 1.0
        self.normals = diagonal(1 / self.lengths) @ normals
        self.transposed, self.magnitudes = self.normals.T.tocsr(), abs(self.normals)
        self.tolerance = max(1e-9, 1e4 * problem.precision)
        self.goal = max(1e-13, 10 * problem.precision)
        self.regularity = 1e-10 if problem.affine else max(1e-10, problem.precision**0.6)

    def solve(self) -> Solution:
        point = self._at(self.problem.start, np.zeros(len(self.lengths)))
        self._linearise(point)
        self.force = float(max(np.abs(point.field).max(), np.median(self.stiffness) * self.unit)) or 1.0
        slack = self._slacks(point.z, np.maximum(-point.values[self.inequalities], self.unit))
        dual = self.force * self.unit / np.maximum(slack, 1e-2 * self.unit)
        point.y[self.inequalities] = dual[self.cuts[1] :]
        point = self._at(point.z, point.y)
        best, least = point, np.inf
        merits = [self._merit(point, slack, dual)]
        # With an affine field and no LP variables, the active set can be found from further off.
        finish_below, stalled = 0.1 if self.is_affine and self.stiffness.all() else 1e-3, 0
        for _ in range(_ITERATIONS):
            if not self.is_affine:
                self._linearise(point)
            error = self._error(point)
            candidate = point
            if error < finish_below or stalled:
                finish_below = error / 10
                candidate, error = self._finish(point, error)
            if error < least:
                best, least = candidate, error
            is_spent = np.max(slack * dual, initial=0) < 1e-30 * self.force * self.unit and least <= self.tolerance
            if least <= self.goal or stalled > 2 or is_spent or (stalled and least <= self.tolerance):
                break
            step = self._advance(point, slack, dual, max(merits[-4:]))
            if step is None:
                stalled, merits = stalled + 1, [10 * merits[-1]]
                continue
            point, slack, dual = step
            merits.append(self._merit(point, slack, dual))
            if least <= self.tolerance and merits[-1] > 0.9 * merits[-2]:
                break
        final = best if least <= self.tolerance else point
        return Solution(final.z, final.y / self.lengths, self._residual(final), bool(least <= self.tolerance))

    def _values(self, z: Array) -> Array:
        return np.concatenate([rows.values(z) for rows in self.problem.rows])

    def _at(self, z: Array, y: Array) -> _Point:
        normals, transposed = self.normals, self.transposed
        if self.is_curved:
            normals = diagonal(1 / self.lengths) @ sp.vstack([r.normals(z) for r in self.problem.rows], format="csr")
            transposed = normals.T
        return _Point(z, y, self.problem.field(z), transposed @ y, self._values(z) / self.lengths, normals)

    def _linearise(self, point: _Point) -> None:
        jacobian = self.problem.jacobian(point.z)
        weights = np.split(point.y / self.lengths, np.cumsum([len(rows.is_equality) for rows in self.problem.rows]))
        for rows, y in zip(self.problem.rows, weights, strict=False):
            if rows.curvature:
                jacobian = jacobian.plus(rows.curvature(point.z, np.maximum(y, 0)))
        self.system = NewtonSystem(jacobian, point.normals)
        self.stiffness = abs(jacobian.direct).sum(axis=1) + abs(jacobian.left).T @ abs(jacobian.right).sum(axis=1)

    def _slacks(self, z: Array, row_slacks: Array) -> Array:
        return np.concatenate([(z - self.problem.lower)[self.below], (self.problem.upper - z)[self.above], row_slacks])

    def _spread(self, pairs: Array, upper_sign: float) -> tuple[Array, Array]:
        """Values on the pairs, gathered onto the variables and onto the rows."""
        variables, rows = np.zeros(len(self.fixed)), np.zeros(len(self.lengths))
        variables[self.below] = pairs[: self.cuts[0]]
        variables[self.above] += upper_sign * pairs[self.cuts[0] : self.cuts[1]]
        rows[self.inequalities] = pairs[self.cuts[1] :]
        return variables, rows

    def _infeasibilities(self, point: _Point, slack: Array, dual: Array) -> tuple[Array, Array]:
        stationarity = np.where(self.fixed, 0, point.field + point.pull - self._spread(dual, -1)[0])
        return stationarity, point.values + self._spread(slack, 0)[1]

    def _merit(self, point: _Point, slack: Array, dual: Array) -> float:
        stationarity, feasibility = self._infeasibilities(point, slack, dual)
        parts = (stationarity / self.force, feasibility / self.unit, slack * dual / (self.force * self.unit))
        return float(np.sqrt(sum(part @ part for part in parts)))

    def _factor(self, on_variables: Array, on_rows: Array) -> Solve:
        """A little weight on the diagonal damps the step without moving the solution, and covers repeated rows."""
        ratio = self.force / self.unit
        damping = self.regularity * np.where(self.stiffness > 0, np.minimum(self.stiffness, ratio), ratio)
        return self.system.factor(on_variables + damping + _PINNED * ratio * self.fixed, on_rows + 1e-10 / ratio)

    def _advance(self, point: _Point, slack: Array, dual: Array, merit: float) -> tuple[_Point, Array, Array] | None:
        """Mehrotra's predictor and corrector, or a plain centred step if that does not lower the merit."""
        solve = self._factor(self._spread(dual / slack, 1)[0], self._spread(slack / dual, 1)[1])
        stationarity, feasibility = self._infeasibilities(point, slack, dual)
        first_row = self.cuts[1]

        def direction(change: Array) -> tuple[Array, Array, Array, Array, float]:
            """The step that changes each slack × dual by `change`, and the length at which a pair would reach 0."""
            dz, dy = solve(
                self._spread(change / slack, -1)[0] - stationarity, feasibility + self._spread(change / dual, 0)[1]
            )
            dz[self.fixed] = 0
            row_dual = dy[self.inequalities]
            row_slack = (change[first_row:] - slack[first_row:] * row_dual) / dual[first_row:]
            d_slack = np.concatenate([dz[self.below], -dz[self.above], row_slack])
            d_dual = (change - dual * d_slack) / slack
            d_dual[first_row:] = row_dual
            return dz, dy, d_slack, d_dual, 1 / np.max(-np.minimum(d_slack / slack, d_dual / dual), initial=1e-9)

        products = slack * dual
        *_, d_slack, d_dual, reach = direction(-products)
        mean = products.sum() / max(len(slack), 1)
        ahead = np.sum((slack + min(reach, 1) * d_slack) * (dual + min(reach, 1) * d_dual)) / (products.sum() or 1)
        corrected = max(ahead**3, 1e-6 if self.is_affine else 1e-2) * mean - products - d_slack * d_dual
        for change, tries in [(corrected, 2), (0.3 * mean - products, 25)]:
            dz, dy, d_slack, d_dual, reach = direction(change)
            length = min(1.0, (0.995 if self.is_affine else 0.95) * reach)
            if length < 0.1 and change is corrected:
                continue
            for _ in range(tries):
                z = clip(point.z + length * dz, self.problem.lower, self.problem.upper)
                trial = (self._at(z, point.y + length * dy), slack + length * d_slack, dual + length * d_dual)
                if self._merit(*trial) <= (1 - 1e-4 * length) * merit:
                    return trial
                length /= 2
        return None

    def _sizes(self, point: _Point) -> tuple[float, Array]:
        """The size of z here, and of the forces on each variable, against which errors are measured."""
        size = float(max(np.abs(point.z).max(), 1e-3 * min(self.unit, 1)))
        forces = np.abs(point.field) + self.stiffness * size
        return size, np.where(forces > 0, forces, forces.max() or self.force)

    def _row_activity(self, point: _Point, size: float, forces: Array) -> Array:
        """Each multiplier, as the relative force that it puts on its row's variables."""
        return point.y * ((abs(point.normals) if self.is_curved else self.magnitudes) @ (size / forces))

    def _error(self, point: _Point) -> float:
        size, forces = self._sizes(point)
        moved = clip(point.z - size * (point.field + point.pull) / forces, self.problem.lower, self.problem.upper)
        rows = np.where(
            self.is_equality, point.values, np.maximum(point.values, -self._row_activity(point, size, forces))
        )
        error = np.abs(np.concatenate([point.z - moved, rows])).max() / size
        return float(error) if np.isfinite(error) and np.isfinite(forces).all() else np.inf

    def _residual(self, point: _Point) -> float:
        moved = clip(point.z - point.field - point.pull, self.problem.lower, self.problem.upper)
        values = point.values * self.lengths
        rows = np.where(self.is_equality, values, np.maximum(values, -point.y / self.lengths))
        return float(np.abs(np.concatenate([point.z - moved, rows])).max())

    def _finish(self, point: _Point, error: float) -> tuple[_Point, float]:
        """Newton's method on the constraints that look active. It reaches rounding error, as the barrier cannot."""
        lower, upper, ratio = self.problem.lower, self.problem.upper, self.force / self.unit
        best, least, misses = point, error, 0
        system, stiffness, previous = self.system, self.stiffness, np.zeros(0)
        for _ in range(12):
            size, forces = self._sizes(point)
            wanted = point.z - size * (point.field + point.pull) / forces
            held = (wanted <= lower) | (wanted >= upper)
            idle = ~self.is_equality & (self._row_activity(point, size, forces) + point.values <= 0)
            guess = np.concatenate([held, idle])
            point = self._at(np.where(held, clip(wanted, lower, upper), point.z), np.where(idle, 0, point.y))
            if not np.isfinite(point.field).all():
                break
            if not self.is_affine or not np.array_equal(guess, previous):
                if not self.is_affine:
                    self._linearise(point)
                solve, previous = self._factor(_PINNED * ratio * held, _PINNED / ratio * idle), guess
            dz, dy = solve(np.where(held, 0, -point.field - point.pull), np.where(idle, 0, point.values))
            y = np.where(idle, 0, point.y + dy)
            z = clip(np.where(held, point.z, point.z + dz), lower, upper)
            point = self._at(z, np.where(self.is_equality, y, np.maximum(y, 0)))
            error = self._error(point)
            misses += not error < least / 2
            if error < least:
                best, least = point, error
            if least <= self.goal or misses > 2 or error == np.inf:
                break
        self.system, self.stiffness = system, stiffness
        return best, least
