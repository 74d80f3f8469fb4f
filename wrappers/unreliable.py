"""What real networks do to a method. These wrap a parallel env."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from gne_envs.baselines.drivers.policy import view_of
from gne_envs.envs.parallel import ByAgent
from gne_envs.errors import whole

Step = tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]


def _parallel(env: Any) -> Any:
    if not isinstance(env, ParallelEnv):
        raise TypeError(f"This wrapper takes a parallel env, from gne_envs.parallel_env; got {env!r}.")
    return env


def _copies(observations: ByAgent) -> ByAgent:
    return {agent: observation.copy() for agent, observation in observations.items()}


class DelayedObservations(BaseParallelWrapper):
    """Each observation arrives `rounds` late. Until the first does, agents see the reset's."""

    keeps_units = True  # so it reaches baselines too

    def __init__(self, env: ParallelEnv, rounds: int = 1) -> None:
        super().__init__(_parallel(env))
        self._on_the_way: deque[ByAgent] = deque(maxlen=whole("rounds", rounds, 0) + 1)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._on_the_way.clear()
        self._on_the_way.append(observations)
        return _copies(observations), infos

    def step(self, actions: ByAgent) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        self._on_the_way.append(observations)
        return _copies(self._on_the_way[0]), rewards, terminations, truncations, infos


class _ByChance(BaseParallelWrapper):
    """Something that happens to each agent in each round with some probability, on a stream of its own."""

    keeps_units = True
    stream: int

    def __init__(self, env: ParallelEnv, probability: float) -> None:
        super().__init__(_parallel(env))
        if not 0 <= probability <= 1:
            raise ValueError(f"probability must be from 0 to 1, not {probability!r}.")
        self.probability, self._rng = probability, np.random.default_rng()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self.stream,)))
        self._latest = _copies(observations)
        self._draw()
        return observations, infos

    def _draw(self) -> None:
        """Drawn a round ahead, so that a step which fails changes nothing."""
        hits = self._rng.random(len(self.possible_agents)) < self.probability
        self._happens = dict(zip(self.possible_agents, hits.tolist(), strict=True))


class DroppedObservations(_ByChance):
    """With this probability an agent's observation is lost, and it sees its last one again."""

    stream = 5

    def step(self, actions: ByAgent) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        self._latest |= {agent: seen for agent, seen in observations.items() if not self._happens[agent]}
        self._draw()
        return _copies(self._latest), rewards, terminations, truncations, infos


class IntermittentActions(_ByChance):
    """An agent's action takes effect with this probability. Otherwise its last decision stands."""

    stream = 6

    def step(self, actions: Mapping[str, Any]) -> Step:
        view = view_of(self)
        view.core.require_running()
        for agent in actions.keys() & self._happens.keys():
            view.checked_action(agent, actions[agent])
        standing = view.to_actions(view.profile)
        outcome = self.env.step(
            {a: action if self._happens.get(a, True) else standing[a] for a, action in actions.items()}
        )
        self._draw()
        return outcome
