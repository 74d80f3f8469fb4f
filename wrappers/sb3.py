"""A Stable-Baselines3 VecEnv straight over the batched core."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gne_envs.arrays import Array
from gne_envs.envs import GameVectorEnv
from gne_envs.envs.factories import split_options
from gne_envs.envs.view import action_box, observation_box
from gne_envs.errors import positive, require_known, whole
from gne_envs.games import GameLike
from gne_envs.wrappers.opponents import DEFAULT_OPPONENTS, Opponents

try:
    from stable_baselines3.common.vec_env import VecEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "This needs Stable-Baselines3. Install gne-envs with its extra: pip install '.[rl]'."
    ) from error

_INSTANCES = 4  # how many are played at once under randomize=True
PROGRESS_STIFFNESS = 30.0


class GameVecEnv(VecEnv):
    """Each learning seat of each copy is one of SB3's envs, in the order (copy, seat), so the seats share a policy.

    `seats` are the learners, by default all, and `opponents` hold the rest.

    reward="progress" replaces the env's reward by −(ĝ + Aᵀ[λ + ρ r]₊)·Δx: how far the agent's own move lowered its
    augmented Lagrangian. It uses only what the agent observes and has the same rest point, x*. Its noise shrinks with
    the move, where that of a sampled cost does not. ρ is `stiffness` times the game's typical curvature.
    """

    def __init__(
        self,
        game: GameLike,
        num_envs: int = 1,
        *,
        seats: Sequence[str | int] | None = None,
        opponents: Any = DEFAULT_OPPONENTS,
        reward: str = "env",
        stiffness: float = PROGRESS_STIFFNESS,
        **options: Any,
    ) -> None:
        require_known(reward, ["env", "progress"], "reward")
        made, settings = split_options(game, options)
        groups = np.array_split(
            np.arange(whole("num_envs", num_envs)), min(num_envs, _INSTANCES) if settings.randomize else 1
        )
        self.game_envs = [GameVectorEnv(made, settings, len(group), "Disabled") for group in groups]
        self._opponents = [Opponents(opponents, env, made.agents if seats is None else seats) for env in self.game_envs]
        self.seats, self._players = self._opponents[0].learners, self._opponents[0].players
        self._rewards_progress, self._cuts = reward == "progress", [group[0] for group in groups[1:]]
        self._stiffness = positive("stiffness", stiffness, or_zero=True)
        self.render_mode, self._seed = settings.render_mode, None
        codec = self.game_envs[0].core.codec
        super().__init__(
            num_envs * len(self.seats), observation_box(codec.index.shape[1]), action_box(codec.action_size)
        )

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._seed = seed  # type: ignore[assignment]
        return [seed] * self.num_envs

    def reset(self) -> Array:
        count = len(self.game_envs)
        seeds = (
            [None] * count if self._seed is None else np.random.SeedSequence(self._seed).generate_state(count).tolist()
        )
        self._seed, firsts = None, []
        for env, opponents, seed in zip(self.game_envs, self._opponents, seeds, strict=True):
            observations, _ = env.reset(seed=seed)
            opponents.reset(seed, observations)
            firsts.append(observations)
        return self._streams(firsts)

    def _streams(self, by_group: Sequence[Array]) -> Array:
        joined = np.concatenate(by_group)[:, self._players]
        return joined.reshape(self.num_envs, *joined.shape[2:])

    def step_async(self, actions: Array) -> None:
        self._actions = np.split(
            np.reshape(actions, (self.num_envs // len(self.seats), len(self.seats), -1)), self._cuts
        )

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        seen, earned, reports = zip(*map(self._step_group, self.game_envs, self._opponents, self._actions), strict=True)
        observations, ended = self._streams(seen), self.game_envs[0].core.ended
        columns = {key: np.concatenate([report[key] for report in reports]).tolist() for key in reports[0]}
        by_copy = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        # The seats of a copy share one dict, except at the end, when SB3's wrappers write into them.
        infos = [info for info in by_copy for _ in self.seats]
        if ended:
            last = {"TimeLimit.truncated": True}
            infos = [
                info | last | {"terminal_observation": final} for info, final in zip(infos, observations, strict=True)
            ]
            observations = self.reset()
        return observations, self._streams(earned).astype(np.float32), np.full(self.num_envs, ended), infos

    def _step_group(
        self, env: GameVectorEnv, opponents: Opponents, actions: Array
    ) -> tuple[Array, Array, dict[str, Array]]:
        before = env.core.x
        observations, rewards, infos = env.core.step(opponents.joined_with(actions))
        opponents.see(observations)
        return observations, _progress(env, before, self._stiffness) if self._rewards_progress else rewards, infos

    def close(self) -> None:
        for env in self.game_envs:
            env.close()

    def get_images(self) -> list[Any]:
        return [self.game_envs[0].render()]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.game_envs[0], attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for env in self.game_envs:
            setattr(env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [getattr(self.game_envs[0], method_name)(*args, **kwargs)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * len(list(self._get_indices(indices)))


def _progress(env: GameVectorEnv, before: Array, stiffness: float) -> Array:
    core, game = env.core, env.game
    gradient, residual = core.codec.feedback(core.record)
    rho = stiffness * game.scales.curvature / game.scales.row_norm**2
    pull = game.rows.pull(core.x, np.maximum(core.price + rho * residual, game.rows.floor))
    return game.own.by_player((gradient + pull) * (before - core.x)) / core.codec.reward_scale
