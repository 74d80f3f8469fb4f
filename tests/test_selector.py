import numpy as np
import pytest

from gne_envs import baselines, evaluate, games
from gne_envs.baselines.learning.bandits import DiscountedLinUCB, Exp3, LinUCB, SlidingWindowLinUCB


def test_the_window_keeps_the_ridge_and_each_arms_own_pulls():
    bandit = SlidingWindowLinUCB(2, 1, window=3)
    for arm, context, reward in [(0, 5, 100), (0, 1, 2), (1, 3, 1), (0, 2, 3)]:
        bandit.update(arm, [context], reward)
    # The first pull has left the window: θ₀ = (2 + 6) / (1 + 1 + 4) and θ₁ = 3 / (1 + 9).
    np.testing.assert_allclose(bandit.predict([1.0]), [8 / 6, 0.3])


def test_the_bonus_by_hand():
    for exploration, expected in [(1.7, 0), (1.71, 1)]:  # ½ + γ/√2 against γ
        bandit = LinUCB(2, 1, exploration=exploration)
        bandit.update(0, [1], 1)
        assert bandit.choose([1]) == expected


def test_discounting_and_exp3_by_hand(rng):
    bandit = DiscountedLinUCB(1, 1, discount=0.5)
    for reward in (4, 1):
        bandit.update(0, [1], reward)
    assert bandit.predict([1]) == pytest.approx((2 + 1) / (1 + 0.5 + 1))
    exp3 = Exp3(2, rng, gamma=0.5)
    exp3.update(0, [0], 1)
    assert exp3.probabilities[0, 0] == pytest.approx(0.25 + 0.5 * np.exp(0.5) / (np.exp(0.5) + 1))
    assert np.mean([exp3.choose([0]) for _ in range(3000)]) == pytest.approx(exp3.probabilities[0, 1], abs=0.03)


def test_forgetting_bandits_follow_a_change_that_plain_linucb_misses(rng):
    shares = []
    for kind, options in [(SlidingWindowLinUCB, {"window": 40}), (DiscountedLinUCB, {"discount": 0.95}), (LinUCB, {})]:
        bandit, right = kind(2, 2, runs=30, exploration=0.5, **options), []
        for round_ in range(500):
            side = rng.integers(2, size=30)
            arm, best = bandit.choose(np.eye(2)[side]), side ^ (round_ >= 400)
            bandit.update(arm, np.eye(2)[side], (arm == best) + 0.1 * rng.standard_normal(30))
            right.append(arm == best)
        shares.append(np.mean(right[-50:]))
    assert min(shares[:2]) > 0.85 > 0.5 > shares[2]


def test_the_selector_learns_which_arm_works_and_never_solves_the_game(tmp_path):
    game = games.make("cournot", noise=0)
    trace = baselines.run(
        "selector", game, 1000, range(2), arms=[("atp", {"step": 1e-9, "penalty": 1}), "private_fb"], block=20
    )
    assert "equilibrium" not in game._memory
    assert trace.samples[-1] == trace.method.iteration == 1000  # the probes are within the budget
    assert np.mean([pull.arm for pull in trace.method.pulls[:20]]) > 0.7
    assert trace.distance[:, -1].max() < 1e-4
    trace.method.plot(tmp_path / "pulls.png")
    assert (tmp_path / "pulls.png").stat().st_size > 10_000


@pytest.mark.parametrize("arm", ["private_fb", "sfb", "risfbf", "two_timescale"])
def test_a_handover_at_the_equilibrium_stays_there(arm):
    game = games.make("cournot_demand", noise=0)
    done = baselines.run("private_fb", game, 1500)
    options = {"arms": [arm], "start": done.x[0], "multipliers": done.multipliers[0]}
    np.testing.assert_allclose(baselines.run("selector", game, 60, **options).x, done.x, atol=1e-3)


def test_a_block_ends_by_playing_the_selectors_answer():
    played = evaluate("selector", "cournot", seed=[0, 1], max_cycles=60).profiles
    np.testing.assert_allclose(played, baselines.run("selector", "cournot", 60, 2).x, atol=1e-4)


def test_users_supply_the_context_and_the_reward():
    options = {
        "context": lambda progress: np.ones((len(progress.noise), 1)),
        "reward": lambda before, after: 7,
    }
    method = baselines.run("selector", "harker", 100, bandit="discounted", **options).method
    assert [pull.received[0] for pull in method.pulls] == [7] * 5
    assert method.bandit.gram.shape[-1] == 1
    with pytest.raises(ValueError, match=r"shape \(runs, features\)"):
        baselines.run("selector", "harker", context=lambda progress: [1.0, progress.noise])
    with pytest.raises(ValueError, match="cannot be an arm"):
        baselines.run("selector", "harker", arms=["equilibrium"])
