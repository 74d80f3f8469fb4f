"""Who holds which seat: baselines, saved agents, models and plain functions, in any mix."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gne_envs.arrays import Array
from gne_envs.baselines import catalogue
from gne_envs.baselines.drivers.policy import Policy, view_of
from gne_envs.baselines.learning.agent_file import Agent, AgentError
from gne_envs.envs import GameEnv
from gne_envs.errors import require_known

Seed = int | Sequence[int] | None


class Lineup:
    """Plays `seats` of an env, by default all of them.

    A holder is a baseline's name, a (name, options) pair, a policy, an agent or its file, a Stable-Baselines3 model,
    or a function from the env's observations to actions. A dict maps agents to holders, with "*" for the rest.
    """

    def __init__(self, holders: Any, env: Any, seats: Iterable[str] | None = None) -> None:
        self._view = view = view_of(env)
        self.seats = list(view.possible_agents if seats is None else seats)
        table = dict(holders) if isinstance(holders, Mapping) else {"*": holders}
        for agent in table:
            require_known(agent, [*self.seats, "*"], "seat")
        groups: list[tuple[Any, list[str]]] = []
        for agent in self.seats:
            if agent not in table and "*" not in table:
                raise ValueError(f"Nobody holds the seat of {agent}. Add it, or the key '*' for all the rest.")
            holder = table.get(agent, table.get("*"))
            same = (
                group
                for known, group in groups
                if known is holder or (isinstance(holder, str | tuple) and repr(known) == repr(holder))
            )
            if (group := next(same, None)) is None:
                groups.append((holder, group := []))
            group.append(agent)
        place = {agent: player for player, agent in enumerate(view.possible_agents)}
        self._actors = [(_actor(holder, view, group), [place[agent] for agent in group]) for holder, group in groups]

    @property
    def policies(self) -> list[Policy]:
        return [actor for actor, _ in self._actors if isinstance(actor, Policy)]

    def reset(self, seed: Seed) -> None:
        for actor, _ in self._actors:
            actor.reset(seed)

    def act(self, observations: Array) -> Array:
        """Padded actions (envs, agents, size), with zeros in the seats that it does not play."""
        actions = np.zeros((*observations.shape[:2], self._view.core.codec.action_size), dtype=np.float32)
        for actor, players in self._actors:
            with np.errstate(over="ignore"):
                actions[:, players] = actor.act(observations)[:, players]
        return actions


def takes_batches(holders: Any) -> bool:
    """Whether all holders are of kinds that play many envs at once, with no word on the form of observations."""
    if isinstance(holders, Mapping):
        return all(map(takes_batches, holders.values()))
    return isinstance(holders, str | os.PathLike | tuple | Policy | Agent) or _is_model(holders)


def _is_model(holder: Any) -> bool:
    return hasattr(holder, "predict") and hasattr(holder, "observation_space")


def is_agent_file(holder: Any) -> bool:
    return isinstance(holder, os.PathLike) or (
        isinstance(holder, str)
        and holder not in catalogue.METHODS
        and ("." in holder or os.sep in holder or os.path.isdir(holder))
    )


def _actor(holder: Any, view: Any, seats: list[str]) -> Any:
    if isinstance(holder, Policy):
        return holder.for_env(view, seats)
    if isinstance(holder, Agent) or is_agent_file(holder):
        return Policy("ppo", view, seats, file=holder)
    if isinstance(holder, str):
        return Policy(holder, view, seats)
    if isinstance(holder, tuple) and len(holder) == 2:
        return Policy(holder[0], view, seats, **holder[1])
    if _is_model(holder):
        return _Model(holder, view, seats)
    if callable(holder):
        return _Function(holder, view, seats)
    raise TypeError(
        f"{holder!r} cannot hold a seat. Give a baseline's name, a policy, an agent's file, a model or a function."
    )


class _Model:
    """A Stable-Baselines3 model, which plays each of its seats without exploration."""

    def __init__(self, model: Any, view: Any, seats: list[str]) -> None:
        self._model, self._view = model, view
        self._players = [view.possible_agents.index(agent) for agent in seats]
        codec, trained = view.core.codec, (model.observation_space.shape, model.action_space.shape)
        for agent, player in zip(seats, self._players, strict=True):
            here = ((codec.index.shape[1],), (codec.action_size,))
            if not view.core.options.pad:
                here = ((int(codec.is_real[player].sum()),), (view.game.dims[player],))
            if trained != here:
                raise AgentError(
                    f"The model was trained on other spaces: its observations and actions have the shapes {trained}, "
                    f"and those of {agent} have {here}."
                )

    def reset(self, seed: Seed) -> None:
        """It has no memory."""

    def act(self, observations: Array) -> Array:
        codec, mine = self._view.core.codec, observations[:, self._players]
        if not self._view.core.options.pad:
            mine = mine[:, codec.is_real[self._players]]
        chosen, _ = self._model.predict(mine.reshape(-1, *self._model.observation_space.shape), deterministic=True)
        actions = np.zeros((*observations.shape[:2], codec.action_size))
        actions[:, self._players, : chosen.shape[-1]] = chosen.reshape(len(observations), len(self._players), -1)
        return actions


class _Function:
    """Gets all observations in the env's form. Returns at least its seats' actions, or its one seat's action."""

    def __init__(self, function: Callable[[Any], Any], view: Any, seats: list[str]) -> None:
        self._function, self._view, self._seats = function, view, seats

    def reset(self, seed: Seed) -> None:
        if hasattr(self._function, "reset"):
            self._function.reset(seed)

    def act(self, observations: Array) -> Array:
        view = self._view
        actions = np.zeros((*observations.shape[:2], view.core.codec.action_size))
        if not isinstance(view, GameEnv):
            chosen = np.asarray(self._function(observations))
            if chosen.shape != actions.shape:
                raise ValueError(
                    f"A policy for a vector env must return the shape {actions.shape}, not {chosen.shape}."
                )
            return chosen
        by_agent = self._function(view.observation_dict(observations[0]))
        if not isinstance(by_agent, Mapping):
            if len(self._seats) > 1:
                raise TypeError(f"A policy must return a dict from agent to action, not {type(by_agent).__name__}.")
            by_agent = {self._seats[0]: by_agent}
        for agent in self._seats:
            if agent not in by_agent:
                raise ValueError(f"The policy returned no action for {agent}.")
            action = view.shaped_action(agent, by_agent[agent])
            actions[0, view.possible_agents.index(agent), : len(action)] = action
        return actions
