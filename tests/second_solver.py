"""The games written again from their formulas, for CVXPY. Nothing here calls the package's mathematics."""

import cvxpy as cp
import numpy as np

TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def minimise(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(**TIGHT)
    assert problem.status.startswith("optimal")
    return problem.value


def seat(game, player):
    return slice(sum(game.dims[:player]), sum(game.dims[: player + 1]))


def own_problem(game, player, x):
    """A player's variable, its cost against the others' part of x, and its own constraints."""
    mine = seat(game, player)
    y = cp.Variable(game.dims[player])
    others = x.copy()
    others[mine] = 0
    constraints = [y >= game.lower[mine], y <= game.upper[mine]]
    if game.name.startswith("robot"):
        places = x.reshape(-1, 2)
        mates = [u for u in range(len(places)) if u != player]
        if game.name == "robot_placement":
            tasks = [task for robot, task in game.assignments if robot == player]
            mates = [robot for robot, task in game.assignments if task in tasks and robot != player]
            constraints = [cp.norm(y - game.anchors[player]) <= game.radii[player]]
        apart = sum(cp.sum_squares(y - places[mate]) for mate in mates)
        return y, cp.sum_squares(y - game.anchors[player]) + game.weights[player] * apart, constraints
    if game.name == "ev_charging":
        load = others.reshape(-1, game.slots).sum(axis=0)
        crowding = game.slope / len(game.agents)
        cost = (game.price + crowding * load) @ y + (crowding + game.wear) * cp.sum_squares(y)
        return y, cost, [y >= 0, y <= most_energy(game)[player], cp.sum(y) == game.energy[player]]
    if game.name == "power_market":
        markets, plants = np.count_nonzero(game.load), game.owners == player
        sold = sum(others[seat(game, firm)][:markets] for firm in range(len(game.agents)))
        intercept, slope = demand_curves(game)
        sales, output = y[:markets], y[markets:]
        cost = game.quadratic_cost[plants] @ cp.square(output) + game.linear_cost[plants] @ output
        cost += slope @ cp.square(sales) + (slope * sold - intercept) @ sales
        return y, cost, [y >= 0, output <= game.capacity[plants], cp.sum(sales) == cp.sum(output)]
    if game.name == "distribution":
        A = game.A_ub.toarray()
        sales, slopes = A[:, mine] @ y, game.price_slopes.toarray()
        friction = np.r_[8 * game.lengths / game.lengths.max(), 2]
        cost = game.cost[player] @ cp.square(y) + friction @ (y - 1 + cp.inv_pos(1 + y))
        cost += cp.quad_form(sales, slopes) + (slopes @ A @ others - game.intercept) @ sales
        return y, cost, [*constraints, sales >= 0]
    market = game.market[mine]
    rivals, slope = np.bincount(game.market, others)[market], game.slope[market]
    if game.name == "assembly":
        cost = (game.cost[mine] / 2 + slope) @ cp.square(y) + (game.base_price[market] + slope * rivals) @ y
        recourse, plans = second_stage(game, player, y)
        return y, cost + recourse, constraints + plans
    linear = slope * rivals - game.intercept[market] + (game.unit_cost[mine] if game.name == "cournot_demand" else 0)
    return y, game.cost[player] * cp.square(cp.sum(y)) + slope @ cp.square(y) + linear @ y, constraints


def second_stage(game, maker, stock):
    mine, cost, constraints = seat(game, maker), 0, []
    for probability, demand in zip(game.probabilities[maker], game.demand[maker], strict=True):
        made, left = cp.Variable(len(demand), nonneg=True), cp.Variable(game.dims[maker], nonneg=True)
        cost -= probability * (game.product_price[maker] @ made + game.salvage[game.market[mine]] @ left)
        constraints += [left == stock - game.recipe[mine] @ made, made <= demand]
    return cost, constraints


def cost(game, player, x):
    y, objective, constraints = own_problem(game, player, x)
    if game.name == "assembly":
        return minimise(objective, [*constraints[2:], y == x[seat(game, player)]])
    y.value = x[seat(game, player)]
    return objective.value


def regret(game, player, x, multipliers):
    y, objective, constraints = own_problem(game, player, x)
    pull = (multipliers @ np.vstack([game.A_ub.toarray(), game.A_eq.toarray()]))[seat(game, player)]
    return cost(game, player, x) + pull @ x[seat(game, player)] - minimise(objective + pull @ y, constraints)


def feasible_gain(game, player, x):
    y, objective, constraints = own_problem(game, player, x)
    mine = seat(game, player)
    rows = game.A_ub @ x + game.A_ub.toarray()[:, mine] @ (y - x[mine]) <= game.b_ub + 1e-11
    return cost(game, player, x) - minimise(objective, [*constraints, rows])


def assembly_equilibrium(game):
    """The minimiser of the extensive form's potential."""
    x = cp.Variable(game.n)
    supply = game.A_ub @ x
    potential = (game.cost + game.slope[game.market]) @ cp.square(x) / 2 + game.slope @ cp.square(supply) / 2
    potential += game.base_price @ supply
    constraints = [supply <= game.capacity, x >= 0, x <= game.limit]
    for maker in range(len(game.agents)):
        recourse, plans = second_stage(game, maker, x[seat(game, maker)])
        potential += recourse
        constraints += plans
    minimise(potential, constraints)
    return x.value, constraints[0].dual_value


def most_energy(game):
    """(vehicles, slots), from the overlap of each stay with each slot of each of four days."""
    edges = np.arange(4 * game.slots + 1) * 24 / game.slots
    leaves = game.departure + 24 * (game.departure < game.arrival)
    overlap = np.minimum(leaves[:, None], edges[1:]) - np.maximum(game.arrival[:, None], edges[:-1])
    return game.rate[:, None] * overlap.clip(0).reshape(-1, 4, game.slots).sum(axis=1)


def fleet(game):
    plans = cp.Variable((len(game.agents), game.slots), nonneg=True)
    return plans, cp.sum(plans, axis=0), [plans <= most_energy(game), cp.sum(plans, axis=1) == game.energy]


def fleet_equilibrium(game):
    plans, load, constraints = fleet(game)
    crowding, feeder = game.slope / len(game.agents), load <= game.limit * 24 / game.slots
    potential = game.price @ load + crowding / 2 * cp.sum_squares(load)
    minimise(potential + (crowding / 2 + game.wear) * cp.sum_squares(plans), [*constraints, feeder])
    return plans.value.ravel(), feeder.dual_value


def least_flat_limit(game):
    _, load, constraints = fleet(game)
    return minimise(cp.max(load), constraints) * game.slots / 24


def demand_curves(game):
    slope = game.reference_price / (game.elasticity * game.load[game.load > 0])
    return game.reference_price * (1 + 1 / game.elasticity), slope


def grid_equilibrium(game):
    """Sales and flows. The flows come from the buses' angles, with no transfer factors."""
    buses, firms, (intercept, slope) = np.eye(len(game.buses)), len(game.agents), demand_curves(game)
    sales, output = cp.Variable((firms, len(slope)), nonneg=True), cp.Variable(len(game.sites), nonneg=True)
    along = buses[game.lines[:, 0]] - buses[game.lines[:, 1]]
    flows, sold = cp.multiply(1 / game.reactance, along @ cp.Variable(len(buses))), cp.sum(sales, axis=0)
    potential = game.quadratic_cost @ cp.square(output) + game.linear_cost @ output - intercept * cp.sum(sold)
    potential += slope @ (cp.square(sold) + cp.sum(cp.square(sales), axis=0)) / 2
    constraints = [
        output <= game.capacity,
        cp.sum(sales, axis=1) == output @ np.eye(firms)[game.owners],
        flows @ along == output @ buses[game.sites] - sold @ buses[game.load > 0],
        cp.abs(flows[game.rating > 0]) <= game.rating[game.rating > 0],
    ]
    minimise(potential, constraints)
    return sales.value, flows.value
