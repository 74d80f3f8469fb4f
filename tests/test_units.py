"""No answer may depend on units, or on how a game is written."""

import numpy as np
import pytest

from gne_envs import InfeasibleError, equilibrium_gap, games, parallel_env, solve
from gne_envs.games import CustomGame, Polytope, QuadraticGame
from gne_envs.games.parts.sets import OwnSets


def planted(rng, bounded):
    """A strongly monotone game of three players with a known x* and λ*: two priced rows, an idle one, an equality."""
    owner = np.repeat(np.arange(3), 2)
    root, skew = rng.standard_normal((2, 6, 6))
    Q = root @ root.T + np.eye(6) + (skew - skew.T) * (owner[:, None] != owner) * rng.integers(2)
    x, A = rng.uniform(0.5, 2, 6) * [0, 1, 1, 1, 1, 1], rng.standard_normal((4, 6))
    prices = np.array([rng.uniform(0.5, 2), rng.uniform(0.5, 2), 0, rng.standard_normal()])
    c = -Q @ x - prices @ A + [1, 0, 0, 0, 0, 0]
    return Q, c, A, A @ x + [0, 0, 1, 0], np.full(6, 4 if bounded else np.inf), x, prices


def written(kind, parts, u, rows, money):
    Q, c, A, b, upper, *_ = parts
    A, b, own = A * rows[:, None] / u, b * rows, np.kron(np.eye(3), np.ones((2, 2)))
    sets = {"lower": 0, "upper": upper * u, "A_ub": A[:3], "b_ub": b[:3], "A_eq": A[3:], "b_eq": b[3:]}
    if kind is QuadraticGame:
        return QuadraticGame([2] * 3, money * Q / np.outer(u, u), money * c / u, **sets)
    return CustomGame(
        [2] * 3, lambda x: money * (x / u * (Q * (1 - own / 2) @ (x / u) + c)).reshape(3, 2).sum(1), **sets
    )


def assert_the_same_in_any_units(kind, seed):
    rng = np.random.default_rng(seed)
    *_, x, prices = parts = planted(rng, bounded=seed % 2)
    u, rows, money = 10 ** rng.uniform(-6, 6, 6), 10 ** rng.uniform(-6, 6, 4), 10 ** rng.uniform(-6, 6)
    plain, odd = written(QuadraticGame, parts, np.ones(6), np.ones(4), 1), written(kind, parts, u, rows, money)
    equilibrium, point = solve(odd), rng.uniform(0, 2, 6)
    np.testing.assert_allclose(equilibrium.x / u, x, atol=1e-6)
    np.testing.assert_allclose(equilibrium.multipliers * rows / money, prices, atol=1e-5)
    here, there = equilibrium_gap(odd, point * u), equilibrium_gap(plain, point)
    assert here.relative_gap == pytest.approx(there.relative_gap, rel=1e-5)
    assert here.relative_violation == pytest.approx(there.relative_violation, rel=1e-5)
    at_rest = equilibrium_gap(odd, x * u)
    assert max(at_rest.relative_gap, at_rest.nash_conv / money) < 1e-6
    assert equilibrium.unique
    assert odd.constants.has_potential == np.allclose(parts[0], parts[0].T)


@pytest.mark.parametrize(("kind", "seeds"), [(QuadraticGame, 20), (CustomGame, 4)])
def test_rescaling_decisions_rows_and_costs_changes_nothing(kind, seeds):
    for seed in range(seeds):
        assert_the_same_in_any_units(kind, seed)


@pytest.mark.parametrize("upper", [5, 1e9, 1e20])
def test_a_bound_that_stands_for_infinity_costs_no_accuracy(upper):
    Q, c, sets = np.ones((3, 3)) + 2 * np.eye(3), np.array([-9, -8, -7]), (0, [5, upper, 5])
    for game in (
        QuadraticGame([1] * 3, Q, c, *sets),
        CustomGame([1] * 3, lambda x: x * (c + x.sum() + x / 2), None, *sets),
    ):
        np.testing.assert_allclose(solve(game).x, [2.1, 1.6, 1.1], atol=1e-7)
        assert equilibrium_gap(game, [2.1, 0.6, 1.1]).gap == pytest.approx(1.5 + 1 / 3, rel=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        {"A_eq": [[1, 1]], "b_eq": [2]},
        {"A_ub": [[1, 1], [-1, -1]], "b_ub": [2, -2]},
        {"A_ub": [[1e3, 1e3], [-2, -2], [1, 1]], "b_ub": [2e3, -4, 2]},
        {"A_eq": [[1, 1], [-3, -3]], "b_eq": [2, -6]},
    ],
)
def test_the_gap_does_not_depend_on_how_an_equality_is_written(rows):
    game = QuadraticGame([1, 1], 2 * np.eye(2), -10, 0, 5, **rows)
    assert equilibrium_gap(game, [0.5, 0.5]).gap == pytest.approx(2 * 0.25 + 8)


def test_open_multipliers_are_the_least():
    """x* = (1, 1) needs λ₀ + λ₂ = 2 and λ₁ + λ₂ = 4. With the last row at unit length the least has λ₂ = 1.5."""
    game = QuadraticGame([1, 1], np.eye(2), [-3, -5], -9, 9, [[1, 0], [0, 1], [1, 1]], [1, 1, 2])
    np.testing.assert_allclose(solve(game).multipliers, [0.5, 2.5, 1.5], atol=1e-8)
    repeats_a_bound = QuadraticGame([1, 1], np.eye(2), [-3, -5], 0, 1, [[1, 1]], [2])
    assert solve(repeats_a_bound).multipliers == pytest.approx(0, abs=1e-8)


def pennies(unit, money):
    return QuadraticGame([1, 1], money * np.array([[0, 1], [-1, 0]]) / unit, 0, [-1, -unit], [2, 2 * unit])


def test_where_the_costs_vanish_the_relative_gap_says_so_and_still_has_no_units():
    with pytest.warns(UserWarning, match="all 0 at the equilibrium"):
        gaps = [equilibrium_gap(pennies(*units), [1, 0]).relative_gap for units in [(1, 1), (1e6, 1e-5)]]
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_verdicts_ignore_units_and_fixed_decisions(unit):
    u, rows = np.array([unit, 1, 1 / unit]), {"A_ub": [[-1 / unit, -1, 0]], "b_ub": [-2.001]}

    def game(Q, upper=1, **rows):
        return QuadraticGame([1] * 3, np.array(Q) / np.outer(u, u), -1 / u, 0, upper * u, **rows)

    tangled = [[1, 0.5, 3], [0.5, 1, 0], [-9, 0, 1]]
    assert not games.check(game(tangled)).monotone
    closed = games.check(game(tangled, np.array([1, 1, 0])))
    assert (closed.strongly_monotone, closed.has_potential) == (True, True)
    assert not games.check(game([[1, 0, 0], [0, 1, 1e-3], [0, 0, 1]])).has_potential
    with pytest.raises(InfeasibleError):
        solve(game(np.eye(3), **rows))


def test_a_fixed_decision_of_a_custom_game_changes_no_verdict():
    game = CustomGame([2, 2], lambda x: x.reshape(2, 2) @ (x[:2] + x[2:] - 3), lower=0, upper=[2, 0, 2, 2])
    assert game.constants.monotonicity == pytest.approx(1, rel=1e-4)
    assert game.constants.has_potential


@pytest.mark.parametrize(("fixed", "verdict"), [(1e6, True), (1e10, True), (3e15, None)])
def test_a_fixed_cost_changes_no_verdict_or_check_cannot_tell(fixed, verdict):
    game = CustomGame([1] * 3, lambda x: fixed + x * (x.sum() + x / 2 - [9, 8, 7]), lower=0, upper=5)
    report = games.check(game)
    assert (report.strongly_monotone, report.has_potential) == (verdict, verdict)
    if verdict:
        np.testing.assert_allclose(solve(game).x, [2.1, 1.6, 1.1], atol=1e-4)
    else:
        assert "cannot tell" in str(report)


def test_check_judges_each_point_in_its_own_scale():
    # Internet switching: J = (I + (1 − 2 x/S) 1ᵀ) / S², whose symmetric part is positive.
    report = games.check(CustomGame([1] * 10, lambda x: x - x / x.sum(), None, 0.01, 1, [[1] * 10], [1]))
    assert (report.monotone, report.has_potential) == (True, False)
    shared = games.check(CustomGame([1] * 3, lambda x: x * x - np.log(x @ [1, 2, 3]), None, 0.01, 1))
    assert (shared.monotone, shared.has_potential) == (True, True)


@pytest.mark.parametrize("size", [2, 3, 7, 20])
def test_a_simplex_is_a_simplex_however_it_is_written(size, rng):
    v, ones = 3 * rng.standard_normal(size), np.ones((1, size))
    ordered = np.sort(v)[::-1]
    expected = np.maximum(v - ((ordered.cumsum() - 1) / np.arange(1, size + 1)).max(), 0)
    for simplex in (
        Polytope(A_eq=ones, b_eq=1, lower=0),
        Polytope(np.r_[ones, -ones], [1, -1], 0, 1),
        Polytope(-np.eye(size), 0, A_eq=np.r_[ones, 5 * ones], b_eq=[1, 5]),
    ):
        np.testing.assert_allclose(OwnSets.stack([size], [simplex]).project(v), expected, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_polytope_in_odd_units_is_empty_only_if_it_is(seed):
    rng = np.random.default_rng(seed)
    u, inside, G = 10 ** rng.uniform(-6, 6, 4), rng.uniform(1, 2, 4), rng.standard_normal((5, 4))
    h = G @ inside + [0, 0.1, 0.1, 0.1, 0.1]
    sets = OwnSets.stack([4], [Polytope(G[1:] / u, h[1:], 0, 3 * u, G[:1] / u, h[:1])])
    assert (sets.project(rng.uniform(0, 3, (5, 4)) * u) / u @ G.T - h).max() < 1e-7
    with pytest.raises(InfeasibleError, match="empty"):
        OwnSets.stack([4], [Polytope(np.r_[G, -G[:1]] / u, np.r_[h, -h[0] - 1e-3], 0, 3 * u)])


def test_a_score_that_hides_a_violation_is_marked():
    game = QuadraticGame([1, 1], np.zeros((2, 2)), 0, 0, 1, A_eq=[[1, 1]], b_eq=[1])
    with pytest.warns(UserWarning, match="all 0"):
        assert "hides a violation" in repr(equilibrium_gap(game, [0, 0]))
    assert equilibrium_gap(game, [[0, 0], [0.5, 0.5]]).hides_violation.tolist() == [True, False]
    greedy = equilibrium_gap("cournot", games.make("cournot").upper)
    assert (greedy.hides_violation, greedy.nash_conv_hides_violation) == (False, True)


def test_a_simplex_without_upper_bounds_makes_an_env():
    wins = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    simplex = Polytope(A_eq=[[1, 1, 1]], b_eq=[1], lower=0)
    env = parallel_env(QuadraticGame([3, 3], np.kron([[0, 1], [1, 0]], wins), 0, own_sets=[simplex] * 2))
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, np.array([1.0, -1, -1])))
    assert equilibrium_gap(env.game, env.profile).gap == pytest.approx(2)  # each would win 1 by switching
    np.testing.assert_allclose(solve(env.game).x, 1 / 3, atol=1e-9)
