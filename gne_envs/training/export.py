"""From Stable-Baselines3 models to agents that run in NumPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import nn

from gne_envs.baselines.drivers.policy import view_of
from gne_envs.baselines.learning.agent_file import Agent, AgentError, AgentInfo


def to_agent(models: Any, env: Any, seats: Sequence[str] | None = None, **notes: Any) -> Agent:
    """The deterministic policy of a PPO or SAC model with an MLP, as trained in `env`.

    A list of models with their `seats` gives one network for each seat.
    """
    view = view_of(getattr(env.unwrapped, "game_envs", [env])[0])
    policies = [model.policy for model in (models if isinstance(models, list) else [models])]
    is_sac = hasattr(policies[0], "actor")
    stacks = [
        [*p.actor.latent_pi, p.actor.mu] if is_sac else [*p.mlp_extractor.policy_net, p.action_net] for p in policies
    ]
    activation, options = policies[0].activation_fn, view.core.options
    if activation not in (nn.Tanh, nn.ReLU) or not all(isinstance(layer, nn.Linear) for layer in stacks[0][::2]):
        raise AgentError("Only an MLP policy with tanh or ReLU can be exported.")
    layers = list(zip(*(stack[::2] for stack in stacks), strict=True))
    info = AgentInfo(
        game=view.game.name,
        observe=list(options.observe),
        action_mode=options.action_mode,
        max_move=options.max_move,
        price_step=options.price_step,
        activation=activation.__name__.lower(),
        squash=is_sac,
        seats=None if seats is None else list(seats),
        **notes,
    )
    weights = [np.array([part.weight.detach().cpu().numpy().T for part in layer]) for layer in layers]
    return Agent(info, weights, [np.array([part.bias.detach().cpu().numpy() for part in layer]) for layer in layers])
