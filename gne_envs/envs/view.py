"""What the PettingZoo and Gymnasium views of the core have in common."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gne_envs.arrays import Array
from gne_envs.envs.codec import OBSERVATION_BOUND
from gne_envs.envs.core import Core
from gne_envs.envs.options import RENDER_MODES, EnvOptions
from gne_envs.errors import require_known
from gne_envs.games import Game, registry


def observation_box(*shape: int) -> Box:
    return Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, shape, np.float32)


def action_box(*shape: int) -> Box:
    return Box(-1.0, 1.0, shape, np.float32)


class CoreView:
    _viewer: Any = None  # on the class, since Gymnasium closes even an env whose __init__ raised

    def __init__(self, game: Game, options: EnvOptions, num_envs: int) -> None:
        self.core = Core(game, options, num_envs)
        self.possible_agents = list(game.agents)
        self.render_mode = options.render_mode
        self.metadata = {"name": f"{game.name}_v{registry.VERSION}", "render_modes": RENDER_MODES, "render_fps": 10}

    @property
    def game(self) -> Game:
        """The game being played now, after any `randomize` and `drift`."""
        return self.core.game

    @property
    def max_cycles(self) -> int:
        return self.core.max_cycles

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self.core.max_cycles = rounds

    @property
    def observation_layout(self) -> dict[str, slice]:
        """Where each part lies in a padded observation."""
        return dict(self.core.codec.layout)

    def _player(self, agent: str) -> int:
        require_known(agent, self.possible_agents, "agent")
        return self.possible_agents.index(agent)

    def render(self, mode: Any = None) -> Array | str | None:
        """Show the first copy. `mode` is ignored: RLlib passes one."""
        if self.render_mode is None:
            return None
        core = self.core
        scene = (core.game, core.require_started(), core.x[0], core.price[0])
        if self.render_mode == "ansi":
            from gne_envs.viewers.text import describe_round

            return describe_round(*scene)
        if self._viewer is None:
            from gne_envs.viewers.viewer import Viewer

            self._viewer = Viewer(on_screen=self.render_mode == "human")
        frame = self._viewer.draw(*scene)
        return None if self.render_mode == "human" else frame

    def close(self, **_: Any) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}
