import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from second_solver import minimise

from gne_envs import baselines, equilibrium_gap, evaluate, games, solve
from gne_envs.baselines.catalogue import METHODS, PAPER_METHODS
from gne_envs.baselines.drivers.direct import DirectDriver

pytestmark = pytest.mark.filterwarnings("ignore:vs_pbr")

QUIET = {name: games.make(name, noise=0) for name in games.names()}
SEEKERS = [*PAPER_METHODS, "adaptive"]


def pairs(*kinds):
    return [
        (method, name)
        for method in SEEKERS
        for name, game in QUIET.items()
        if METHODS[method].converges in kinds and baselines.supports(method, game)
    ]


def least_error(driver, target, tolerance, budget):
    for samples in np.geomspace(100, budget, 25).astype(int):
        driver.advance(samples)
        error = np.linalg.norm(driver.method.x[0] - target) / np.linalg.norm(target)
        if error < tolerance:
            break
    return error


@pytest.mark.parametrize(("method", "name"), pairs("exact", "decaying"))
def test_without_noise_the_defaults_reach_x_star(method, name):
    game, driver = QUIET[name], DirectDriver(method, QUIET[name], [0])
    tolerance = 1e-4 if game.smooth and METHODS[method].converges == "exact" else 1e-2
    assert least_error(driver, solve(game).x, tolerance, 100_000) < tolerance
    assert not driver.watch.diverged().any()


def fixed_point_map(method, game, state):
    """The map whose fixed point a regularised method should reach, written apart from it."""
    A, b = np.vstack([game.A_ub.toarray(), game.A_eq.toarray()]), np.r_[game.b_ub, game.b_eq]
    project, step, equality = game.own.project, state.step, np.arange(len(b)) >= len(game.b_ub)

    def pull(x):
        r = A @ x - b
        if method == "tikhonov":
            return state.epsilon * x + np.where(equality, r, r.clip(0)) / state.epsilon @ A
        return state.penalty * np.where(equality, 2 * r, r.clip(0)) @ A

    def moved(x):
        if method == "atp":
            return project((psi := project(x - step * game.gradient(x))) - step * pull(psi))
        if method == "pta":
            return project((psi := project(x - step * pull(x))) - step * game.gradient(psi))
        return project(x - step * (game.gradient(x) + pull(x)))

    return moved


@pytest.mark.parametrize(("method", "name"), [pair for pair in pairs("regularised") if pair[1] != "assembly"])
def test_without_noise_regularised_methods_solve_their_own_equation(method, name):
    # cournot_power's multipliers are huge, so its default step is tiny and would need a million rounds.
    game, options = QUIET[name], {"step_scale": 30} if name == "cournot_power" and method != "tikhonov" else {}
    driver = DirectDriver(method, game, [0], **options)
    moved = fixed_point_map(method, game, driver.method)
    for samples in np.geomspace(500, 100_000, 16).astype(int):
        driver.advance(samples)
        x = driver.method.x[0]
        # The map contracts by about step × μ, which turns its residual into a distance.
        error = np.linalg.norm(x - moved(x)) / (driver.method.step * game.constants.monotonicity * np.linalg.norm(x))
        if error < 1e-4:
            break
    assert error < 1e-4


@pytest.mark.parametrize("method", ["penalty_sg", "tikhonov"])
def test_regularised_solutions_on_cournot_match_a_second_solver(method):
    game, x = QUIET["cournot"], cp.Variable(32)
    trace = baselines.run(method, game, 6000, points=1)
    by_firm, by_market = np.eye(20)[game.firm].T, np.eye(7)[game.market].T
    potential = (
        4 * cp.sum_squares(by_firm @ x) + 2 * cp.sum_squares(x) + 2 * cp.sum_squares(by_market @ x) - 12 * cp.sum(x)
    )
    excess = cp.sum_squares(cp.pos(by_market @ x - 1)) / 2
    if method == "tikhonov":
        added = trace.method.epsilon * cp.sum_squares(x) / 2 + excess / trace.method.epsilon
    else:
        added = trace.method.penalty * excess
    minimise(potential + added, [x >= 0, x <= 1])
    np.testing.assert_allclose(trace.x[0], x.value, atol=1e-6)
    assert np.abs(x.value - solve(game).x).max() > 1e-4


@pytest.mark.parametrize("method", ["penalty_sg", "atp", "pta", "tikhonov"])
def test_regularised_methods_come_close_on_assembly(method):
    assert least_error(DirectDriver(method, QUIET["assembly"], [0]), solve(QUIET["assembly"]).x, 0.05, 10_000) < 0.05


def mean_squared_error(method, game, samples, centre, **options):
    trace = baselines.run(
        method, game, samples, range(12), points=np.linspace(0.7 * samples, samples, 8, dtype=int), **options
    )
    assert not trace.diverged.any()
    return ((trace.history[:, 1:] - centre) ** 2).sum(axis=-1).mean()


CONSTANT_STEP = ["penalty_sg", "atp", "pta", "arrow_hurwicz", "tikhonov"]


@pytest.mark.parametrize("method", [method for method in SEEKERS if method not in CONSTANT_STEP])
def test_with_noise_the_error_falls_as_samples_grow(method):
    game = games.make("cournot_demand", n_firms=6, n_markets=3)
    few, many = (mean_squared_error(method, game, samples, solve(game).x) for samples in (500, 15_000))
    assert many < few / 3


@pytest.mark.parametrize("method", CONSTANT_STEP)
def test_with_noise_a_constant_step_settles_at_the_floor_of_the_theory(method):
    # No row binds, so x − x* is an autoregression with the variance μ σ² / (H (2 − μH)) in each of two decisions.
    game = games.QuadraticGame([1, 1], 2 * np.eye(2), [-2, -2], -9, 9, [[1, 1]], [12], noise=1)
    for step in (0.02, 0.08):
        options = {"step": step} | ({"epsilon": 1e-6} if method == "tikhonov" else {})
        floor = np.mean([mean_squared_error(method, game, samples, 1, **options) for samples in (600, 1000, 1600)])
        assert floor == pytest.approx(2 * step / (2 * (2 - 2 * step)), rel=0.2)


@pytest.mark.parametrize("method", ["private_flow", "private_backward", "private_fb"])
@pytest.mark.parametrize("name", ["cournot", "robot_placement", "cournot_demand", "robot_coverage"])
def test_starting_multipliers_select_the_equilibrium(method, name):
    game = QUIET[name]
    unequal = baselines.run(method, game, 3000, range(2), points=1, multipliers="random").x
    gap = equilibrium_gap(game, unequal)
    assert max(gap.nash_conv.max(), gap.violation.max()) < 1e-6
    assert min(np.linalg.norm(unequal[0] - unequal[1]), gap.distance.min()) > 0.05
    equal = baselines.run(method, game, 3000, points=1, multipliers=3.0)
    assert equal.distance[0, -1] < 1e-6


def test_the_l1_prox_finds_the_lasso():
    game = games.QuadraticGame([1, 1, 1], np.eye(3), [-3, 0.5, 2], -9, 9)
    for method in ("vs_pgr", "vs_pbr"):
        np.testing.assert_allclose(baselines.run(method, game, 100, l1=1).x[0], [2, 0, -1], atol=1e-7)


def test_vs_pbr_warns_only_where_gamma_is_no_contraction(recwarn):
    baselines.run("vs_pbr", "river_basin", 1)
    assert not recwarn
    with pytest.warns(UserWarning, match="no contraction"):
        baselines.run("vs_pbr", "cournot", 1)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_step_that_is_too_large_is_marked_under_both_drivers(method):
    name = "cournot_demand" if method == "two_timescale" else "cournot"
    trace = baselines.run(method, name, 300, range(2), step=10.0)
    assert trace.diverged.all()
    assert np.isfinite(trace.relative_gap).all()
    result = evaluate((method, {"step": 10.0}), name, 2)
    assert result.diverged
    assert np.isfinite(result.relative_gap)


def test_a_step_just_past_the_limit_is_marked_and_loud_noise_is_not():
    assert baselines.run("private_fb", QUIET["cournot"], 500, step=0.06).diverged.all()  # 2/L is 0.045
    assert baselines.run("douglas_rachford", "cournot", 3000, 2, step_scale=3).diverged.all()  # a wide, slow orbit
    for method in ("private_fb", "sfb", "atp", "risfbf", "adaptive"):
        assert not baselines.run(method, games.make("cournot", noise=5), 100, range(5)).diverged.any(), method


@pytest.mark.parametrize(
    ("method", "name", "samples"),
    [
        ("sfbf", "cournot_power", 100),  # it bounces until its multipliers have climbed to about 400
        ("sfbf", "assembly", 10),
        ("douglas_rachford", "assembly", 100),
        ("adaptive", "cournot", 10),
    ],
)
def test_a_run_that_bounces_on_its_way_to_the_equilibrium_is_not_marked(method, name, samples):
    assert not baselines.run(method, name, samples, range(5), points=1).diverged.any()


def test_a_disconnected_graph_is_refused_by_exactly_the_methods_that_need_consensus():
    game = games.make("cournot_demand", graph=nx.path_graph(19))
    refused = {method for method in SEEKERS if not baselines.supports(method, game)}
    assert refused == {
        "sfb",
        "sfbf",
        "risfbf",
        "consensus_flow",
        "douglas_rachford",
        "vs_pgr_distributed",
        "two_timescale",
    }
    with pytest.raises(baselines.UnsupportedError, match="disconnected"):
        baselines.run("sfb", game)


def test_adaptive_does_not_care_for_units():
    plain = games.make("cournot")
    scaled = games.make("cournot", cost=4e-3, slope=4e-3, intercept=12.0, capacity=1e3)
    first, second = (baselines.run("adaptive", game, 200).x for game in (plain, scaled))
    np.testing.assert_allclose(second, 1e3 * first, atol=1e-3)
    assert equilibrium_gap(plain, first[0]).relative_gap < 0.01
