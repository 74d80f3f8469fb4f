"""The applied games as convex programs in CVXPY. Totals are named as variables, which keeps the matrices sparse."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def distribution(game: Any) -> tuple[cp.Problem, cp.Variable]:
    firms, nodes, slopes = len(game.agents), len(game.markets), cp.psd_wrap(game.price_slopes)
    x, sales, total = cp.Variable(game.n), cp.Variable((firms, nodes)), cp.Variable(nodes)
    friction = np.tile(np.r_[8 * game.lengths / game.lengths.max(), 2], firms)
    markets = cp.quad_form(total, slopes) + sum(cp.quad_form(sales[firm], slopes) for firm in range(firms))
    potential = game.cost.ravel() @ x**2 + friction @ (x + cp.inv_pos(1 + x)) + markets / 2 - game.intercept @ total
    own_sales = sp.block_diag([game.supply[:, game.own.owner == firm] for firm in range(firms)])
    links = [cp.vec(sales, order="C") == own_sales @ x, total == cp.sum(sales, axis=0)]
    return cp.Problem(cp.Minimize(potential), [*links, x >= 0, x <= game.upper, sales >= 0, total <= game.capacity]), x


def ev_charging(game: Any) -> tuple[cp.Problem, cp.Expression]:
    """Only the slots in which a vehicle has a choice are variables."""
    free = np.flatnonzero(game.lower < game.upper)
    y, load, crowding = cp.Variable(len(free)), cp.Variable(game.slots), game.slope / len(game.agents)
    x = sp.eye_array(game.n, format="csc")[:, free] @ y + np.where(game.lower < game.upper, 0, game.lower)
    potential = game.price @ load + crowding / 2 * cp.sum_squares(load) + (crowding / 2 + game.wear) * cp.sum_squares(y)
    own = [y >= 0, y <= game.upper[free], game.own.A_eq @ x == game.own.b_eq]
    return cp.Problem(cp.Minimize(potential), [*own, load == game.supply @ x, load <= game.b_ub]), x


def power_market(game: Any) -> tuple[cp.Problem, cp.Variable]:
    x, total, injection = cp.Variable(game.n), cp.Variable(len(game.markets)), cp.Variable(len(game.buses))
    at_bus = sp.csr_array((np.where(game.is_sale, -1.0, 1.0), (game.bus, np.arange(game.n))), (len(game.buses), game.n))
    own_curvature = game.jacobian(game.lower).direct.diagonal()
    potential = game.gradient(game.lower) @ x + (own_curvature @ x**2 + game.slope @ total**2) / 2
    flows, rating = game.factors[game.rated] @ injection, game.rating[game.rated]
    links = [total == game.supply @ x, injection == at_bus @ x, game.own.A_eq @ x == 0]
    return cp.Problem(cp.Minimize(potential), [*links, x >= 0, x <= game.upper, flows <= rating, flows >= -rating]), x


def projection(game: Any, point: np.ndarray) -> tuple[cp.Problem, cp.Variable]:
    x = cp.Variable(game.n)
    own = [x >= game.lower, x <= game.upper, game.own.G @ x <= game.own.h]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) - 2 * point @ x), own), x
