"""A BenchMARL policy in `evaluate`, against BenchMARL's own env."""

import numpy as np
import pytest
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GruConfig, LstmConfig
from torchrl.envs.utils import ExplorationType, set_exploration_type

import gne_envs


@pytest.mark.parametrize("model", [GruConfig, LstmConfig])
def test_a_recurrent_policy_plays_as_in_its_own_env(model, tmp_path):
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.save_folder, config.evaluation_episodes = [], tmp_path, 1
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 2, 20
    config.on_policy_minibatch_size = 20
    task = gne_envs.wrappers.benchmarl_task("harker", max_cycles=5)
    experiment = Experiment(task, IppoConfig.get_from_yaml(), model.get_from_yaml(), seed=0, config=config)
    recorder = gne_envs.record(experiment.test_env)
    experiment.test_env.set_seed(3)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        experiment.test_env.rollout(5, experiment.policy)
    expected = recorder.evaluation(1).curves["distance"][0]
    with pytest.warns(UserWarning, match="we assume"):
        by_name = gne_envs.evaluate(experiment.policy, "harker", seed=[2, 3], max_cycles=5)
    for result in (by_name, gne_envs.evaluate(experiment.policy, experiment.test_env, seed=[2, 3])):
        np.testing.assert_allclose(result.curves["distance"][1], expected, atol=1e-5)
