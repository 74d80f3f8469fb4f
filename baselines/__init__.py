"""The papers' algorithms, yardsticks, learned agents and the selector, with the two drivers that run them all."""

from gne_envs.baselines.catalogue import Support, UnsupportedError, information, names, options_of, supports
from gne_envs.baselines.drivers.direct import Trace, run
from gne_envs.baselines.drivers.policy import Policy, make
from gne_envs.baselines.learning.agent_file import Agent, AgentError, load_agent

__all__ = [
    "Agent",
    "AgentError",
    "Policy",
    "Support",
    "Trace",
    "UnsupportedError",
    "information",
    "load_agent",
    "make",
    "names",
    "options_of",
    "run",
    "supports",
]
