"""Train MAPPO with BenchMARL, and score its evaluation episodes through `record`. Needs benchmarl."""

from pathlib import Path

from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import gne_envs

GAME = gne_envs.games.make("cournot", n_firms=5, n_markets=3)
COPIES, ROUNDS, EPISODES = 40, 100, 10


def main(iterations: int = 20, folder: Path = Path("runs/benchmarl")) -> tuple[float, float]:
    folder.mkdir(parents=True, exist_ok=True)
    config = ExperimentConfig.get_from_yaml()
    config.gamma, config.lr = 0.0, 1e-3  # a round's reward depends on that round's play
    config.on_policy_n_envs_per_worker = COPIES
    config.on_policy_collected_frames_per_batch = config.evaluation_interval = COPIES * ROUNDS
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 4, 400
    config.max_n_frames, config.evaluation_episodes = iterations * COPIES * ROUNDS, EPISODES
    config.loggers, config.save_folder = ["csv"], str(folder)  # the default would also log to Weights & Biases
    algorithm, model = MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    algorithm.scale_mapping, model.num_cells = "biased_softplus_0.4", [64, 64]

    task = gne_envs.wrappers.benchmarl_task(GAME, max_cycles=ROUNDS)
    experiment = Experiment(task, algorithm, model, seed=0, config=config)
    recorder = gne_envs.record(experiment.test_env)  # experiment.collector.env has the episodes that explore
    experiment.run()

    trained, yardstick = recorder.evaluation(last=EPISODES), gne_envs.evaluate("fair_split", GAME)
    print("MAPPO:     ", trained)
    print("fair_split:", yardstick)
    recorder.plot(folder / "gap.png")
    return trained.relative_gap, yardstick.relative_gap


if __name__ == "__main__":
    main()
