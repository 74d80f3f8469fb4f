"""Our envs in the forms that SuperSuit, TorchRL, BenchMARL and RLlib need, with each one's traps avoided."""

from typing import Any

from gne_envs.envs import parallel_env, vector_env
from gne_envs.games import GameLike


def supersuit_vec_env(game: GameLike = "cournot", num_envs: int = 1, **options: Any) -> Any:
    """A Stable-Baselines3 VecEnv by way of SuperSuit, which can be seeded and bootstraps at time limits."""
    from gne_envs.wrappers.supersuit_bridge import SuperSuitVecEnv

    return SuperSuitVecEnv(parallel_env(game, **options), num_envs)


def torchrl_env(
    game: GameLike = "cournot",
    seed: int | None = None,
    *,
    num_envs: int | None = None,
    device: Any = None,
    **options: Any,
) -> Any:
    """A TorchRL env with all agents in the group "agents", and the state for a centralised critic.

    For copies, give `num_envs`. They are one batch and draw their own noise, where envs made from one seed share it.
    """
    from torchrl.envs.libs.pettingzoo import PettingZooWrapper

    from gne_envs.wrappers.torchrl_batch import GROUP, TorchRLBatch

    if num_envs is not None:
        return TorchRLBatch(vector_env(game, num_envs, **options), seed, device)
    env = parallel_env(game, **options)
    return PettingZooWrapper(env, group_map={GROUP: env.possible_agents}, return_state=True, seed=seed, device=device)


def benchmarl_task(game: GameLike = "cournot", **options: Any) -> Any:
    """A task for a BenchMARL Experiment. Its copies are one batch, and each draws its own noise."""
    from gne_envs.wrappers.benchmarl_bridge import GameTask

    return GameTask(game, **options)


def rllib_env(config: dict[str, Any] | None = None) -> Any:
    """An RLlib MultiAgentEnv. `config` holds "game" and any options, so this can be given to `register_env`."""
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

    env = parallel_env(**dict(config or {}))
    adapted = ParallelPettingZooEnv(env)
    adapted.possible_agents, adapted.agents = list(env.possible_agents), list(env.possible_agents)
    adapted.observation_spaces, adapted.action_spaces = env.observation_spaces, env.action_spaces
    return adapted
