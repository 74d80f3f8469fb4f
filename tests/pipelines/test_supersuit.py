import re
import runpy
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO

from gne_envs import wrappers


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


def test_the_example_lowers_the_gap(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_supersuit.py"), run_name="__main__")
    before, after = map(float, re.findall(r"relative gap ([\d.]+)%", capsys.readouterr().out))
    assert after < before / 5
