"""A game from the user's own Python functions."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import cloudpickle
import numpy as np

from gne_envs.arrays import Array, Jacobian
from gne_envs.errors import GameError
from gne_envs.games.parts import differences, inputs, limits
from gne_envs.games.parts.base import Game, Sample
from gne_envs.games.parts.constants import constant_probes, probes_in, region_of
from gne_envs.games.parts.noise import Random
from gne_envs.games.parts.rows import SharedRows
from gne_envs.games.parts.sets import Ball, Box, OwnSets, Polytope

_DIFFERENCED_PRECISION = 1e-11
_DOMAIN_ERROR = re.compile(r"math domain|^expected an? .*(input|in range|between)")  # as `math` words it


class UserFunction:
    """A function of one profile, with its result's shape checked. It pickles by value, so lambdas travel."""

    def __init__(self, name: str, function: Callable[..., Any], shape: tuple[int, ...]) -> None:
        if not callable(function):
            raise GameError(f"{name} must be a function of the profile x, not {function!r}.")
        self.name, self.function, self.shape = name, function, shape

    def __call__(self, x: Array, *arguments: Any) -> Array:
        """The result, or NaN where the function is undefined."""
        if not np.isfinite(x).all():
            return np.full(self.shape, np.nan)
        try:
            with np.errstate(all="ignore"):
                result = self.function(x.copy(), *arguments)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and not _DOMAIN_ERROR.search(str(error)):
                raise
            return np.full(self.shape, np.nan)
        try:
            values = np.asarray(result)
            if values.dtype.kind == "c":  # Python's own power of a negative float
                values = np.where(values.imag == 0, values.real, np.nan)
            values = values.astype(float)
        except (TypeError, ValueError):
            raise GameError(
                f"{self.name} must return numbers of shape {self.shape}, but returned {str(result)[:80]}."
            ) from None
        if values.shape != self.shape and values.squeeze().shape != np.empty(self.shape).squeeze().shape:
            raise GameError(f"{self.name} must return an array of shape {self.shape}, but returned {values.shape}.")
        return values.reshape(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.name, cloudpickle.dumps(self.function), self.shape)


def _restored(name: str, function: bytes, shape: tuple[int, ...]) -> UserFunction:
    return UserFunction(name, cloudpickle.loads(function), shape)


def _each(function: Callable[[Array], Array], x: Array) -> Array:
    results = np.array([function(profile) for profile in x.reshape(-1, x.shape[-1])])
    return results.reshape(*x.shape[:-1], *results.shape[1:])


class Constraints:
    """The user's smooth convex rows g(x) ≤ 0."""

    def __init__(self, function: Callable[[Array], Any], jacobian: Any, own: OwnSets, probes: Array) -> None:
        count = np.size(function(probes[0].copy()))
        self._values = UserFunction("constraints", function, (count,))
        self._jacobian = jacobian and UserFunction("constraints_jacobian", jacobian, (count, probes.shape[1]))
        self._own = own
        slopes = _each(self._differenced, probes)
        if not np.isfinite(slopes).all():
            raise GameError("constraints must be finite and smooth inside the own sets.")
        if jacobian and not np.allclose(self.jacobian(probes), slopes, rtol=1e-4, atol=1e-6 * np.abs(slopes).max()):
            raise GameError("constraints_jacobian does not match differences of constraints.")
        self.pattern = (slopes != 0).any(axis=0)
        rises = np.einsum("pkn,pn->pk", np.diff(slopes, axis=0), np.diff(probes, axis=0))
        for row in np.flatnonzero((rises < -1e-6 * np.abs(slopes).max() * np.ptp(probes)).any(axis=0))[:1]:
            raise GameError(f"Row {row} of constraints is not convex.")

    def values(self, x: Array) -> Array:
        return _each(self._values, x)

    def jacobian(self, x: Array) -> Array:
        return _each(self._jacobian or self._differenced, x)

    def _differenced(self, x: Array) -> Array:
        lower, upper = self._own.lower, self._own.upper
        return np.column_stack([differences.partial(self._values, x, k, lower[k], upper[k]) for k in range(len(x))])


class CustomGame(Game):
    """A game given by `costs(x)`, which returns each player's expected cost at one profile.

    gradient(x): the pseudo-gradient. It is checked against the costs, or differenced from them if absent.
    own_sets: a Box, Ball or Polytope for each player, in place of `lower` and `upper`.
    constraints(x): smooth convex shared rows g(x) ≤ 0, with `constraints_jacobian(x)` if you have it.
    sampler(x, rng): the costs under one draw of the noise, or a pair of costs and gradient.

    Functions are called only within the bounds. Convexity is checked at sample points, not proved.
    """

    kind = "custom"
    may_be_undefined = True
    jacobian_precision = 1e-4

    def __init__(
        self,
        dims: Sequence[int],
        costs: Callable[[Array], Any],
        gradient: Callable[[Array], Any] | None = None,
        lower: Any = None,
        upper: Any = None,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        *,
        own_sets: Sequence[Box | Ball | Polytope] | None = None,
        constraints: Callable[[Array], Any] | None = None,
        constraints_jacobian: Callable[[Array], Any] | None = None,
        sampler: Callable[[Array, np.random.Generator], Any] | None = None,
        agents: Sequence[str] | None = None,
        graph: Any = None,
    ) -> None:
        sizes = inputs.dimensions(dims, limits.CUSTOM_DECISIONS)
        if own_sets is not None and (lower is not None or upper is not None):
            raise GameError("Give own_sets, or lower and upper, but not both.")
        if constraints is None and constraints_jacobian is not None:
            raise GameError("constraints_jacobian is given, but constraints is not.")
        own = OwnSets(sizes, lower, upper) if own_sets is None else OwnSets.stack(sizes, own_sets)
        affine_rows = SharedRows(own, A_ub, b_ub, A_eq, b_eq)
        probes = probes_in(own, *region_of(own, affine_rows))
        curved = None if constraints is None else Constraints(constraints, constraints_jacobian, own, probes)
        rows = SharedRows(own, A_ub, b_ub, A_eq, b_eq, curved=curved)
        super().__init__(inputs.names("player", agents, len(sizes)), own, rows, graph, float(sampler is not None))

        self._costs = UserFunction("costs", costs, (len(sizes),))
        self._gradient = None if gradient is None else UserFunction("gradient", gradient, (self.n,))
        if gradient is None or (constraints is not None and constraints_jacobian is None):
            self.precision = _DIFFERENCED_PRECISION
        if sampler is not None:
            self._sampler_has_gradient = _is_pair(sampler(probes[0].copy(), np.random.default_rng(0)))
            width = len(sizes) + self.n * self._sampler_has_gradient
            self._sampler = UserFunction("sampler", partial(_flat_sample, sampler), (width,))
            self._sampler(probes[0], np.random.default_rng(0))  # a wrong shape is refused now, not in an episode
        self._require_sound_functions(probes)
        self._typical_costs = np.median(np.abs(_each(self._costs, probes)), axis=0)
        for x in np.concatenate([probes, constant_probes(self)[-2:]]):
            self.require_convex_at(x)

    def _require_sound_functions(self, probes: Array) -> None:
        for x in probes:
            for player in np.flatnonzero(~np.isfinite(self._costs(x)))[:1]:
                raise GameError(
                    f"The cost of {self.agents[player]} is not finite at x = {x}, inside the own sets.{self._advice(x)}"
                )
        if self._gradient is None:
            return
        given = _each(self._gradient, probes)
        differenced = _each(lambda x: self._differenced(self._costs, x, range(self.n)), probes)
        allowed = 1e-5 * np.abs(differenced).max(axis=0) + 1e-8 * np.abs(differenced).max()
        for probe, k in np.argwhere(~(np.abs(given - differenced) <= allowed) & (self.lower < self.upper))[:1]:
            raise GameError(
                f"gradient does not match the cost of {self.agents[self.own.owner[k]]}: at x = {probes[probe]}, "
                f"entry {k} is {given[probe, k]:.6g}, but differences give {differenced[probe, k]:.6g}."
            )

    def require_convex_at(self, x: Array) -> None:
        rivals = self.rivals(x)
        field = partial(self.smooth_gradient, rivals=rivals)
        hessian = differences.block_jacobian(field, x, self.own.owner, self.lower, self.upper, self.precision).toarray()
        for player, (start, end) in enumerate(pairwise(self.own.starts)):
            block = hessian[start:end, start:end]
            if not np.isfinite(block).all():
                continue
            # Second differences are rough, so they only suggest a direction. The costs along it decide.
            direction = np.zeros(self.n)
            direction[start:end] = np.linalg.eigh(block + block.T)[1][:, 0] * self.scales.span[start:end].min()
            for step in (1e-2, -1e-2, 1e-3, -1e-3):
                line = x + np.arange(3)[:, None] * step * direction
                if (line >= self.lower).all() and (line <= self.upper).all():
                    costs = _each(self._costs, line)[:, player]
                    # Where a cost's terms cancel, its rounding error is that of its typical size.
                    rounding = 1e-11 * np.abs(costs).max() + 1e-13 * self._typical_costs[player]
                    if costs @ [1, -2, 1] < -rounding - 1e-9 * np.ptp(costs):
                        raise GameError(
                            f"The cost of {self.agents[player]} is not convex in its own decision near x = {x}."
                            + self._advice(x)
                        )

    def _advice(self, x: Array) -> str:
        if not self.rows.violation(self.rows.residual(x)) > 0:
            return ""
        return (
            " That point breaks a shared row, as play may, so the costs must hold there too. "
            "Narrow lower and upper, or extend the costs."
        )

    def rivals(self, x: Array) -> Array:
        """Nothing is known of the costs' structure, so each player holds the whole profile: (..., players, n)."""
        return np.broadcast_to(x[..., None, :], (*x.shape[:-1], len(self.agents), self.n))

    def realised(self, draw: Any) -> Game:
        raise GameError("The mean of a custom game's draws is not a game that we can solve.")

    def rivals_from_estimates(self, estimates: Array) -> Array:
        return np.clip(estimates, self.lower, self.upper)

    def _draw(self, rng: Random, shape: tuple[int, ...], batch: int) -> tuple[Array, int]:
        """A seed for each profile. Replaying it gives every point of a difference the same noise."""
        return (rng.random((*shape, 1))[..., 0] * 2**53).astype(np.int64), batch

    def _respond(self, y: Array, rivals: Array, draw: Any) -> Sample:
        mine = self.own.owner == np.arange(len(self.agents))[:, None]
        profiles = np.where(mine, y[..., None, :], rivals)
        shape = profiles.shape[:-2]
        costs, gradient = np.empty(profiles.shape[:-1]), np.empty((*shape, self.n))
        for index in np.ndindex(shape):
            noise = None if draw is None else (int(np.broadcast_to(draw[0], shape)[index]), draw[1])
            if (profiles[index] == profiles[index][0]).all():
                costs[index], gradient[index] = self._at(profiles[index][0], noise, np.arange(self.n))
                continue
            for player, profile in enumerate(profiles[index]):
                all_costs, gradient[index][mine[player]] = self._at(profile, noise, np.flatnonzero(mine[player]))
                costs[index][player] = all_costs[player]
        return Sample(costs, gradient)

    def _at(self, x: Array, noise: tuple[int, int] | None, columns: Array) -> tuple[Array, Array]:
        """All costs and some entries of the gradient, at one profile."""
        if noise is None:
            slopes = self._gradient(x)[columns] if self._gradient else self._differenced(self._costs, x, columns)
            return self._costs(x), slopes
        sampled, players = partial(self._batch_mean, *noise), len(self.agents)
        mean = sampled(x)
        if self._sampler_has_gradient:
            return mean[:players], mean[players:][columns]
        return mean, self._differenced(sampled, x, columns)

    def _batch_mean(self, seed: int, batch: int, x: Array) -> Array:
        rng = np.random.default_rng(seed)
        return np.mean([self._sampler(x, rng) for _ in range(batch)], axis=0)

    def _differenced(self, costs: Callable[[Array], Array], x: Array, columns: Any) -> Array:
        def slope(k: int) -> Array:
            return differences.partial(lambda at: costs(at)[self.own.owner[k]], x, k, self.lower[k], self.upper[k])

        with np.errstate(all="ignore"):
            return np.array([slope(k) for k in columns])

    def jacobian(self, x: Array) -> Jacobian:
        one_block = np.zeros(self.n, dtype=int)
        return Jacobian.plain(
            differences.block_jacobian(self.gradient, x, one_block, self.lower, self.upper, self.precision)
        )


def _is_pair(result: Any) -> bool:
    return isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 1


def _flat_sample(sampler: Callable[..., Any], x: Array, rng: np.random.Generator) -> Any:
    result = sampler(x, rng)
    return np.concatenate(result) if _is_pair(result) else result
