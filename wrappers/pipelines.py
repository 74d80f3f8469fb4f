"""Our envs in the forms that SuperSuit, TorchRL and RLlib need, with each one's traps avoided."""

from typing import Any

from gne_envs.envs import parallel_env
from gne_envs.games import GameLike


def supersuit_vec_env(game: GameLike = "cournot", num_envs: int = 1, **options: Any) -> Any:
    """A Stable-Baselines3 VecEnv by way of SuperSuit, which can be seeded and bootstraps at time limits."""
    from gne_envs.wrappers.supersuit_bridge import SuperSuitVecEnv

    return SuperSuitVecEnv(parallel_env(game, **options), num_envs)


def torchrl_env(game: GameLike = "cournot", seed: int | None = None, **options: Any) -> Any:
    """A TorchRL env with all agents in the group "agents", and the state for a centralised critic."""
    from torchrl.envs.libs.pettingzoo import PettingZooWrapper

    env = parallel_env(game, **options)
    return PettingZooWrapper(env, group_map={"agents": env.possible_agents}, return_state=True, seed=seed)


def rllib_env(config: dict[str, Any] | None = None) -> Any:
    """An RLlib MultiAgentEnv. `config` holds "game" and any options, so this can be given to `register_env`."""
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

    env = parallel_env(**dict(config or {}))
    adapted = ParallelPettingZooEnv(env)
    adapted.possible_agents, adapted.agents = list(env.possible_agents), list(env.possible_agents)
    adapted.observation_spaces, adapted.action_spaces = env.observation_spaces, env.action_spaces
    return adapted
