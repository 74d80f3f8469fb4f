import runpy
from pathlib import Path

import torch
from torchrl.envs.utils import check_env_specs

from gne_envs import wrappers


def test_torchrls_checker_and_a_whole_episode(name):
    env = wrappers.torchrl_env(name, seed=0, max_cycles=6)
    check_env_specs(env)
    rounds = env.rollout(20)
    assert len(rounds) == 6
    assert rounds["agents", "observation"].dtype == torch.float32
    assert rounds["next", "truncated"][-1].all()
    assert ("next", "agents", "info", "violation") in rounds.keys(include_nested=True)


def test_multi_agent_ppo_lowers_the_gap():
    before, after = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_torchrl.py"))["main"]()
    assert after < before / 3
