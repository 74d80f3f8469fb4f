"""SuperSuit's VecEnv, with the two things that Stable-Baselines3 misses in it."""

from typing import Any

import numpy as np
import supersuit
from pettingzoo import ParallelEnv
from stable_baselines3.common.vec_env import VecEnvWrapper

from gne_envs.arrays import Array


class SuperSuitVecEnv(VecEnvWrapper):
    """Takes any parallel env of ours, also one under SuperSuit's own wrappers."""

    def __init__(self, env: ParallelEnv, num_envs: int = 1) -> None:
        by_agent = supersuit.pettingzoo_env_to_vec_env_v1(env)
        joined = supersuit.concat_vec_envs_v1(by_agent, num_envs, num_cpus=0, base_class="stable_baselines3")
        self._copies, self._seed = joined.venv, None
        super().__init__(joined)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._copies.vec_envs[0].par_env, attr_name)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * len(list(self._get_indices(indices)))

    def seed(self, seed: int | None = None) -> list[int | None]:
        """SuperSuit has no such method, so the seed is kept for the next reset."""
        self._seed = seed  # type: ignore[assignment]
        return [seed] * self.num_envs

    def reset(self) -> Array:
        # The copies were made by pickling, so without a seed of their own they could share one stream of noise.
        seed, self._seed = int(np.random.default_rng(self._seed).integers(2**31)), None
        return self._copies.reset(seed=seed)[0]

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        marked = [info | {"TimeLimit.truncated": bool(done)} for info, done in zip(infos, dones, strict=True)]
        return observations, rewards, dones, marked
