"""The seats that a learner does not hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gne_envs.arrays import Array
from gne_envs.baselines.drivers.lineup import Lineup
from gne_envs.baselines.drivers.policy import view_of
from gne_envs.errors import require_known, whole

DEFAULT_OPPONENTS = "private_fb"
_STREAM = 7


class Opponents:
    """Any holder or mix of holders that `Lineup` takes. A list is a pool, from which each episode draws one."""

    def __init__(self, holders: Any, env: Any, learners: Sequence[str | int]) -> None:
        agents = view_of(env).possible_agents
        names = [
            seat if isinstance(seat, str) else agents[whole("seat", seat, 0, len(agents) - 1)] for seat in learners
        ]
        for name in set(names) - set(agents):
            require_known(name, agents, "seat")
        self.learners, self.players = names, [agents.index(name) for name in names]
        rest = [agent for agent in agents if agent not in set(names)]
        pool = holders if isinstance(holders, list) else [holders]
        whole("The size of the pool of opponents", len(pool))
        self._pool = [Lineup(holder, env, rest) for holder in pool]
        self._rng, self.drawn = np.random.default_rng(), 0

    def reset(self, seed: Any, observations: Array) -> None:
        if seed is not None:
            self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
        self.drawn = int(self._rng.integers(len(self._pool)))
        self._pool[self.drawn].reset(int(self._rng.integers(2**63)))
        self.see(observations)

    def see(self, observations: Array) -> None:
        """They choose now, so that a bad action of the learner's leaves them as they were."""
        self._actions = self._pool[self.drawn].act(observations)

    def joined_with(self, actions: Array) -> Array:
        """All seats' actions, given the learners': (envs, learners, size)."""
        joint = self._actions.copy()
        joint[:, self.players, : actions.shape[-1]] = actions
        return joint
