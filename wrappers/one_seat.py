"""One learner among opponents, as a Gymnasium env and as a vector env."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from pettingzoo import ParallelEnv

from gne_envs import games
from gne_envs.arrays import Array
from gne_envs.baselines.drivers.policy import view_of
from gne_envs.envs import parallel_env, vector_env
from gne_envs.envs.options import RENDER_MODES
from gne_envs.envs.view import action_box, observation_box
from gne_envs.games import Game, GameLike, registry
from gne_envs.wrappers.opponents import DEFAULT_OPPONENTS, Opponents


class _Seat:
    """What both forms pass on from the game's env."""

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def _sit(self, env: Any, seat: str | int, opponents: Any) -> None:
        self._env, self._view, self.game_envs = env, view_of(env), [env]
        self.opponents = Opponents(opponents, env, [seat])
        self.seat, self.render_mode = self.opponents.learners[0], self._view.render_mode

    @property
    def game(self) -> Game:
        return self._view.game

    @property
    def profile(self) -> Array:
        return self._view.profile

    def render(self) -> Any:
        return self._view.render()

    def close(self, **_: Any) -> None:
        self._view.close()


class SingleAgentEnv(_Seat, gymnasium.Env):
    def __init__(
        self,
        game: GameLike | ParallelEnv = "cournot",
        seat: str | int = 0,
        opponents: Any = DEFAULT_OPPONENTS,
        **options: Any,
    ) -> None:
        is_made = isinstance(game, ParallelEnv)
        if is_made and options:
            raise TypeError(f"The env is already made, so it takes no options; got {', '.join(options)}.")
        self._sit(game if isinstance(game, ParallelEnv) else parallel_env(game, **options), seat, opponents)
        self.observation_space = self._env.observation_space(self.seat)
        self.action_space = self._env.action_space(self.seat)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        observations, infos = self._env.reset(seed=seed)
        self.opponents.reset(seed, self._view.observation_array(observations)[None])
        return observations[self.seat], infos[self.seat]

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        view, seat = self._view, self.seat
        view.core.require_running()
        joint = self.opponents.joined_with(view.checked_action(seat, action)[None, None].clip(-1, 1))
        observations, rewards, _, truncations, infos = self._env.step(view.action_dict(joint[0]))
        self.opponents.see(view.observation_array(observations)[None])
        return observations[seat], rewards[seat], False, truncations[seat], infos[seat]


class SingleAgentVectorEnv(_Seat, VectorEnv):
    """Its copies share each episode's draw from a pool of opponents."""

    metadata = _Seat.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        game: GameLike = "cournot",
        num_envs: int = 1,
        seat: str | int = 0,
        opponents: Any = DEFAULT_OPPONENTS,
        **options: Any,
    ) -> None:
        self._sit(vector_env(game, num_envs, autoreset_mode=AutoresetMode.DISABLED, **options), seat, opponents)
        self.num_envs, codec = num_envs, self._view.core.codec
        self.single_observation_space = observation_box(codec.index.shape[1])
        self.single_action_space = action_box(codec.action_size)
        self.observation_space = observation_box(num_envs, codec.index.shape[1])
        self.action_space = action_box(num_envs, codec.action_size)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observations, infos = self._env.reset(seed=seed, options=options)
        self.opponents.reset(seed, observations)
        return observations[:, self.opponents.players[0]].copy(), infos

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        never, player = np.zeros(self.num_envs, dtype=bool), self.opponents.players[0]
        if self._view.core.ended:
            first, infos = self.reset()
            return first, np.zeros(self.num_envs), never, never.copy(), infos
        self._view.core.require_started()
        if np.shape(actions) != self.action_space.shape:
            raise ValueError(
                f"The actions of {self.seat} must have shape {self.action_space.shape}, not {np.shape(actions)}."
            )
        observations, rewards, _, truncated, infos = self._env.step(
            self.opponents.joined_with(np.asarray(actions)[:, None])
        )
        self.opponents.see(observations)
        return observations[:, player].copy(), rewards[:, player], never, truncated[:, player], infos


def single_agent(
    game: GameLike | ParallelEnv = "cournot", seat: str | int = 0, opponents: Any = DEFAULT_OPPONENTS, **options: Any
) -> SingleAgentEnv:
    """A Gymnasium env for the learner in `seat`, a name or an index.

    `opponents` is anything that `evaluate` takes, or a list of such from which each episode draws one.
    """
    return SingleAgentEnv(game, seat, opponents, **options)


def single_agent_vector(
    game: GameLike = "cournot",
    num_envs: int = 1,
    seat: str | int = 0,
    opponents: Any = DEFAULT_OPPONENTS,
    **options: Any,
) -> SingleAgentVectorEnv:
    """`single_agent`, with all copies and their opponents in one batch."""
    return SingleAgentVectorEnv(game, num_envs, seat, opponents, **options)


def register_with_gymnasium() -> None:
    for name in games.names():
        gymnasium.register(
            f"gne/{name.title().replace('_', '')}-v{registry.VERSION}",
            entry_point=f"{__name__}:SingleAgentEnv",
            vector_entry_point=f"{__name__}:SingleAgentVectorEnv",
            kwargs={"game": name},
        )
