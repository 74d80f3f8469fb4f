"""What each player could gain by deviating alone. All players' problems are solved at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gne_envs.arrays import Array, Jacobian
from gne_envs.equilibrium.interior_point import Rows, solve_problem
from gne_envs.equilibrium.problems import Field, deviation_rows, deviations, over_own_sets, with_recourse
from gne_envs.errors import SolveError
from gne_envs.games import Game
from gne_envs.games.parts.differences import block_jacobian

_DESCENT_STEPS = 200
_FAR = 1e7  # in typical sizes. A best response that runs this far is taken to be unbounded.


def priced_gains(game: Game, x: Array, prices: Array) -> Array:
    """L_i(x_i) − min over the own set of L_i, where L_i is the cost plus the price of the rows: (points, players)."""
    if game.rows.curved is not None:
        return np.array([_gains_under_curved_rows(game, profile, prices) for profile in x])
    rivals, pull = game.rivals(x), game.rows.pull(x, prices)
    if (exact := game.exact_response(x, pull)) is not None:
        response, unsettled = exact, np.zeros(len(x), bool)
    elif game.smooth:
        response, unsettled = _descend(game, lambda y: game.respond(y, rivals).gradient + pull, x)
        if game.may_be_undefined:
            # Descent goes by one curvature, and stops early where a cost such as exp(x) is far flatter than that.
            unsettled |= _can_improve(game, response, rivals, pull).any(axis=-1)
    else:
        response, unsettled = x.copy(), np.ones(len(x), bool)
    for point in np.flatnonzero(unsettled):
        response[point] = _minimise(game, lambda y, at=rivals[point]: game.smooth_gradient(y, at) + pull)  # type: ignore[misc]
    return _gains(game, x, response, rivals) + game.own.by_player(pull * (x - response))


def feasible_gains(game: Game, x: Array) -> Array:
    """Each player's gain from its best deviation that keeps the shared rows, at one feasible profile."""
    rivals = game.rivals(x)
    for player in np.flatnonzero(np.isnan(game.costs(x)))[:1]:
        raise ValueError(f"The cost of {game.agents[player]} is undefined at the nearest feasible point, {x}.")
    response = _minimise(game, lambda y: game.smooth_gradient(y, rivals), deviation_rows(game, x))
    gains = _gains(game, x, response, rivals)
    if np.isinf(gains).any():  # along a flat cost with no bound, rounding error alone would run away
        gains[np.isinf(gains) & ~_can_improve(game, x[None], rivals[None], np.zeros(game.n))[0]] = 0
    return gains


def _gains(game: Game, x: Array, response: Array, rivals: Array) -> Array:
    gains = game.respond(x, rivals).costs - game.respond(response, rivals).costs
    unbounded = game.own.by_player(np.abs(response - game.scales.low) > 0.99 * _FAR * game.scales.span) > 0
    return np.where(unbounded, np.inf, gains)


def _gains_under_curved_rows(game: Game, x: Array, prices: Array) -> Array:
    rows, rivals, own = game.rows, game.rivals(x), (game.own.owner, np.arange(game.n))

    def field(y: Array) -> Array:
        profiles = deviations(game, x, y)
        return game.smooth_gradient(y, rivals) + rows.pull(profiles, prices)[own]

    response = _minimise(game, field)
    return (
        _gains(game, x, response, rivals) + (rows.residual(x) - rows.residual(deviations(game, x, response))) @ prices
    )


def _descend(game: Game, field: Field, x: Array) -> tuple[Array, Array]:
    """Projected gradient steps of Barzilai and Borwein's length. Also says which points have not settled."""
    own, curvature = game.own, game.scales.curvature
    y = own.project(x)
    with np.errstate(all="ignore"):
        gradient = field(y)
        force = own.by_player(np.abs(gradient) + curvature * np.abs(y))
        tolerance = (max(1e-10, 1e3 * game.precision) * force) ** 2
        step = np.full(force.shape, 0.5 / curvature)
        for _ in range(_DESCENT_STEPS):
            move = own.project(y - own.by_player.back(step) * gradient) - y
            length = own.by_player(move * move)
            settled = (length <= tolerance * step * step) & np.isfinite(force)
            if (settled | ~np.isfinite(length)).all():
                break
            y = y + move
            change = field(y) - gradient
            gradient = gradient + change
            bend = own.by_player(move * change)
            fitted = np.clip(np.where(bend > 0, length / bend, 4 * step), 1e-6 / curvature, 1e3 / curvature)
            step = np.where(settled, step, fitted)
    return y, ~settled.all(axis=-1)


def _can_improve(game: Game, y: Array, rivals: Array, pull: Array) -> Array:
    """Who still gains more than rounding error by a step downhill from y: (points, players)."""
    own, here = game.own, game.respond(y, rivals)
    with np.errstate(all="ignore"):
        slope = here.gradient + pull
        downhill = np.nan_to_num(-slope / own.by_player.back(np.sqrt(own.by_player((slope / game.scales.span) ** 2))))
        steps = own.project(y + np.array([1e-2, 1e-5])[:, None, None] * downhill)
        savings = here.costs - game.respond(steps, rivals).costs + own.by_player(pull * (y - steps))
    least = game.remember("least_costs", lambda: np.abs(game.costs(game.scales.probes)).min(axis=0))
    return (savings > 1e-10 * (np.abs(here.costs) + own.by_player(np.abs(pull * y))) + 1e-13 * least).any(axis=0)


def _minimise(game: Game, field: Field, rows: Sequence[Rows] = ()) -> Array:
    """Minimise the players' separate convex costs, whose gradient is `field`, by the interior-point method."""

    def hessian(y: Array) -> Jacobian:
        # An affine field is differenced exactly by a long step.
        precision = 1e-3 if affine else game.precision
        return Jacobian.plain(block_jacobian(field, y, game.own.owner, game.lower, game.upper, precision))

    affine = game.affine and game.rows.curved is None
    problem = over_own_sets(game, field, hessian, rows, affine=affine)
    solution = solve_problem(with_recourse(game, problem))
    if not solution.converged:
        reach, low = _FAR * game.scales.span, game.scales.low
        fenced = replace(problem, lower=np.maximum(game.lower, low - reach), upper=np.minimum(game.upper, low + reach))
        solution = solve_problem(with_recourse(game, fenced))
    if not solution.converged:
        raise SolveError(f"A best response could not be computed: its KKT residual stopped at {solution.residual:.1e}.")
    return solution.z[: game.n]
