"""The variational equilibrium. Its solver shares no iteration with the baselines that it judges."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gne_envs import games
from gne_envs.arrays import Array, diagonal
from gne_envs.equilibrium.centralised import METHODS
from gne_envs.equilibrium.interior_point import Problem, solve_problem
from gne_envs.equilibrium.problems import game_problem, require_feasible, shared_rows
from gne_envs.errors import SolveError, keywords_of, require_known
from gne_envs.games import Game, GameLike


@dataclass(frozen=True, eq=False)
class Equilibrium:
    game: Game = field(repr=False)
    x: Array
    multipliers: Array  # of A_ub's rows, then A_eq's, then any curved rows
    costs: Array
    residual: float  # the largest error of the KKT conditions
    # Set where players put different prices on a row: (stakes,). `multipliers` is then each row's mean.
    player_multipliers: Array | None = None

    def __post_init__(self) -> None:
        for values in (self.x, self.multipliers, self.costs):
            values.setflags(write=False)

    @property
    def variational(self) -> bool:
        return self.player_multipliers is None

    @cached_property
    def unique(self) -> bool:
        """Whether x is known to be the only variational equilibrium."""
        if not self.variational:
            return False
        if self.game.strictly_monotone or self.game.constants.monotonicity > 0:
            return True
        return self.game.constants.monotonicity == 0 and not _slides(self.game, self.x)


def solve(game: GameLike, method: str = "interior_point", **options: Any) -> Equilibrium:
    """The variational equilibrium, checked against its KKT conditions. If none passes, an error says why.

    The methods "augmented_lagrangian" and "parameterized_vi" may return any generalized Nash equilibrium.
    """
    require_known(method, ["interior_point", *METHODS], "method")
    for key in options:
        require_known(key, keywords_of(METHODS[method]) if method in METHODS else [], f"option of {method}")
    made = games.resolve(game)
    if method not in METHODS:
        return made.remember("equilibrium", lambda: _variational(made))
    require_feasible(made)
    x, prices, residual = METHODS[method](made, **options)
    rows = made.rows
    mean = rows.mean_by_row(prices)
    agree = np.allclose(prices, mean[rows.stake_row], rtol=1e-6, atol=1e-6 * made.scales.gradient)
    return Equilibrium(made, x, mean, made.costs(x), residual, None if agree else prices)


def _variational(game: Game) -> Equilibrium:
    problem = game_problem(game, shared_rows(game))
    solution = solve_problem(problem)
    x = solution.z[: game.n]
    away = np.nan_to_num(np.abs(x - problem.start[: game.n]) / game.scales.span, nan=np.inf)
    # Far enough out, a bounded force is lost in rounding and any point would pass the check.
    if (
        solution.converged
        and away.max() < 1e12
        and solution.residual < 1e-6 * max(game.scales.gradient, np.abs(game.gradient(x)).max(), 1)
    ):
        game.require_convex_at(x)
        return Equilibrium(game, x, solution.multipliers[: game.rows.count], game.costs(x), solution.residual)
    require_feasible(game)
    if away.max() <= 100:
        away = _fenced_distances(game, problem)
    if away.max() > 100:
        raise SolveError(
            f"The game has no equilibrium that we can find, and looks unbounded: the decision of "
            f"{game.agents[game.own.owner[np.argmax(away)]]} grows without limit. Give it finite bounds."
        )
    pull = game.rows.pull(x, solution.multipliers[: game.rows.count])
    worst = game.own.owner[np.argmax(np.abs(x - game.own.project(x - game.gradient(x) - pull)))]
    cause = "The game is not monotone, which the solver assumes."
    if game.constants.monotonicity >= 0:
        cause = "The solver needs smooth costs that attain their minimum."
    raise SolveError(
        f"No equilibrium was found: the KKT residual stopped at {solution.residual:.1e}, "
        f"and {game.agents[worst]} is furthest from a best response. {cause}"
    )


def _fenced_distances(game: Game, problem: Problem) -> Array:
    """How far, in typical sizes, each decision goes within distant bounds. A runaway ends up at them."""
    start, reach = problem.start, 1e3 * np.resize(game.scales.span, len(problem.start))
    if np.isfinite(game.upper - game.lower).all():
        return np.zeros(game.n)
    lower, upper = np.maximum(problem.lower, start - reach), np.minimum(problem.upper, start + reach)
    solution = solve_problem(replace(problem, lower=lower, upper=upper))
    return (1e3 * np.abs(solution.z - start) / reach)[: game.n] * solution.converged


def _slides(game: Game, x: Array) -> bool:
    """Whether a faint pull moves the equilibrium far. In a monotone game it does so only along a set of equilibria."""
    problem = game_problem(game, shared_rows(game))
    size = len(problem.start)
    faint = np.zeros(size)
    faint[: game.n] = max(1e-7, 0.1 * game.jacobian_precision) * game.scales.curvature
    direction = np.resize(game.scales.span, size) * np.random.default_rng(0).standard_normal(size)
    for anchor in (np.resize(x, size) + direction, np.resize(x, size) - direction):
        pulled = replace(
            problem,
            field=lambda z, anchor=anchor: problem.field(z) + faint * (z - anchor),  # type: ignore[misc]
            jacobian=lambda z: problem.jacobian(z).plus(diagonal(faint)),
        )
        solution = solve_problem(pulled)
        if not solution.converged or (np.abs(solution.z[: game.n] - x) > 3e-3 * game.scales.span).any():
            return True
    return False
