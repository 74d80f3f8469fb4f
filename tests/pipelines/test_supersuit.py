import re

import numpy as np
import pytest
import supersuit
from stable_baselines3 import PPO

import gne_envs
from gne_envs import wrappers
from gne_envs.wrappers.supersuit_bridge import SuperSuitVecEnv


def test_copies_draw_apart_and_time_limits_are_marked():
    env = wrappers.supersuit_vec_env("harker", 3, max_cycles=1)
    assert len(np.unique(env.reset()[:, 0])) == 6
    _, _, dones, infos = env.step(np.full((6, 1), 0.5, dtype="f"))
    assert dones.all()
    assert all(info["TimeLimit.truncated"] and info["terminal_observation"][0] == 0.5 for info in infos)


def test_a_seed_makes_ppo_repeat():
    def trained(seed):
        model = PPO("MlpPolicy", wrappers.supersuit_vec_env("harker", 2, max_cycles=5), n_steps=16, seed=seed)
        return model.learn(128).policy.parameters_to_vector()

    np.testing.assert_array_equal(trained(0), trained(0))
    assert not np.array_equal(trained(0), trained(1))


def test_the_example_lowers_the_gap(example, capsys):
    example("train_supersuit.py")()
    before, after = map(float, re.findall(r"relative gap ([\d.]+)%", capsys.readouterr().out))
    assert after < before / 5


def test_the_last_steps_infos_are_its_own_and_can_hold_the_gap():
    env = wrappers.with_gap(wrappers.supersuit_vec_env("harker", 2, max_cycles=1))
    env.reset()
    infos = env.step(np.ones((4, 1), "f"))[3]
    assert [info["violation"] for info in infos] == [5] * 4  # 10 + 10 − 15
    assert infos[3]["gap"] == pytest.approx(gne_envs.equilibrium_gap("harker", [10, 10]).gap)
    assert env.reset_infos[3]["gap"] == pytest.approx(gne_envs.equilibrium_gap("harker", env.game_envs[1].profile).gap)


def test_attributes_reach_the_copies_under_their_wrappers():
    env = SuperSuitVecEnv(supersuit.frame_stack_v1(gne_envs.parallel_env("harker"), 2), 2)
    env.set_attr("max_cycles", 1, indices=[2, 3])
    env.reset()
    assert env.step(np.zeros((4, 1), "f"))[2].tolist() == [False, False, True, True]
    with pytest.raises(ValueError, match=r"\(4, 1\)"):
        env.step(np.zeros((1, 4), "f"))


def test_one_seed_decides_later_resets_too():
    def starts():
        env = wrappers.supersuit_vec_env("harker", 2)
        env.seed(0)
        return env.reset(), env.reset()

    np.testing.assert_equal(first := starts(), starts())
    assert not np.array_equal(*first)


def test_frame_skip_repeats_an_action_and_adds_up_its_rewards():
    skipping, plain = supersuit.frame_skip_v0(gne_envs.parallel_env("harker"), 3), gne_envs.parallel_env("harker")
    for env in (skipping, plain):
        env.reset(seed=0)
    actions = plain.to_actions([4, 6])
    total = sum(plain.step(actions)[1]["player_0"] for _ in range(3))
    assert skipping.step(actions)[1]["player_0"] == pytest.approx(total)


def test_wrappers_that_read_the_bounds_work_with_a_fitting_one():
    def first(wrap, bound):
        return wrap(gne_envs.parallel_env("cournot", observation_bound=bound)).reset(seed=0)[0]["firm_0"]

    raw = first(lambda env: env, 10)
    np.testing.assert_allclose(first(supersuit.normalize_obs_v0, 10), raw / 20 + 0.5, atol=1e-6)
    np.testing.assert_array_equal(first(supersuit.agent_indicator_v0, np.inf), np.r_[raw, np.eye(20)[0]])
