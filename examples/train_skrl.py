"""Train independent PPO with skrl, and score what it played through `record`. Needs skrl."""

from typing import Any

from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

import gne_envs

ROLLOUT = 100
NETWORK = [{"name": "net", "input": "OBSERVATIONS", "layers": [32], "activations": "tanh"}]
KEYWORDS = ("learning_rate_scheduler", "observation_preprocessor", "state_preprocessor", "value_preprocessor")


def main(steps: int = 3_000) -> tuple[float, float]:
    set_seed(0)
    env = wrap_env(gne_envs.parallel_env("harker", max_cycles=25), wrapper="pettingzoo")
    recorder, agents = gne_envs.record(env), env.possible_agents

    def models(agent: str) -> dict[str, Any]:
        spaces = {"observation_space": env.observation_spaces[agent], "action_space": env.action_spaces[agent]}
        return {
            "policy": gaussian_model(**spaces, network=NETWORK, output="ACTIONS", initial_log_std=-1.0),
            "value": deterministic_model(**spaces, network=NETWORK, output="ONE"),
        }

    settings = {"rollouts": ROLLOUT, "discount_factor": 0.0, "learning_rate": 5e-3, "learning_epochs": 4}
    no_files = {"experiment": {"write_interval": 0, "checkpoint_interval": 0}}
    # skrl refuses its own empty defaults for these, so each agent gets one.
    empty: dict[str, Any] = {f"{name}_kwargs": {agent: {} for agent in agents} for name in KEYWORDS}
    learner = IPPO(
        possible_agents=agents,
        models={agent: models(agent) for agent in agents},
        memories={agent: RandomMemory(memory_size=ROLLOUT) for agent in agents},
        observation_spaces=env.observation_spaces,
        state_spaces=env.state_spaces,
        action_spaces=env.action_spaces,
        cfg=settings | no_files | empty,
    )
    run = {"timesteps": steps, "headless": True, "disable_progressbar": None, "close_environment_at_exit": False}
    SequentialTrainer(env=env, agents=learner, cfg=run).train()

    first, last = recorder.history().relative_gap[:10].mean(), recorder.evaluation(last=10)
    print(f"first ten episodes: relative gap {first:.1%}")
    print("last ten, exploration included:", last)
    return first, last.relative_gap


if __name__ == "__main__":
    main()
