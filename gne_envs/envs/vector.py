"""The Gymnasium vector view: arrays of (envs, agents, ...), and no dicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from gne_envs.arrays import Array
from gne_envs.envs.options import EnvOptions
from gne_envs.envs.view import CoreView, action_box
from gne_envs.games import Game


class GameVectorEnv(CoreView, VectorEnv):  # type: ignore[misc]
    """Copies of one game, each with its own noise. They start, end and draw new instances together."""

    def __init__(
        self,
        game: Game,
        options: EnvOptions,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if not options.pad:
            raise ValueError("A vector env stacks its agents in arrays, so it needs pad=True.")
        super().__init__(game, options, num_envs)
        self.num_envs, codec = self.core.num_envs, self.core.codec
        self.autoreset_mode = self.metadata["autoreset_mode"] = AutoresetMode(autoreset_mode)
        self.single_observation_space = self._observation_box(*codec.index.shape)
        self.single_action_space = action_box(len(game.agents), codec.action_size)
        self.observation_space = self._observation_box(self.num_envs, *codec.index.shape)
        self.action_space = action_box(self.num_envs, len(game.agents), codec.action_size)
        self.state_space = self._observation_box(self.num_envs, len(codec.state_index()))

    @property
    def profile(self) -> Array:
        """The x last played: (envs, n)."""
        self.core.require_started()
        return self.core.x.astype(float, order="C")

    def state(self) -> Array:
        return self.core.state()

    def to_actions(self, x: Any) -> Array:
        """The actions that play x, of shape (n,) or (envs, n)."""
        return self.core.to_actions(x)

    def unpack(self, agent: str, observations: Array) -> dict[str, Array]:
        """One agent's share of the observations, by part and in the game's units."""
        player = self.player_of(agent)
        return self.core.codec.unpack(player, observations[..., player, :])

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("The copies run in step, so reset_mask must reset all of them.")
        outcome = self.core.reset(seed)
        return outcome.observations, outcome.infos

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        core, array = self.core, np.asarray(actions)
        if array.shape != self.action_space.shape or array.dtype.kind not in "fiu":
            raise ValueError(
                f"Actions must be numbers of shape (envs, agents, action size) = {self.action_space.shape}, "
                f"but are {array.dtype} of shape {array.shape}."
            )
        flags = array.shape[:2]
        if core.ended and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observations, infos = self.reset()
            return observations, np.zeros(flags), np.zeros(flags, bool), np.zeros(flags, bool), infos
        observations, rewards, infos = core.step(array)
        truncated = np.full(flags, core.ended)
        if core.ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final: dict[str, Any] = {"final_obs": observations, "final_info": infos}
            observations, infos = self.reset()
            infos |= final
        return observations, rewards, np.zeros(flags, bool), truncated, infos
