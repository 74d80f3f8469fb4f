"""Training agents with Stable-Baselines3, which is the extra `rl`."""

from gne_envs.wrappers.sb3 import GameVecEnv  # first, for its advice when the extra is missing

# isort: split
from gne_envs.training.callback import GapCallback
from gne_envs.training.export import to_agent
from gne_envs.training.recipe import Recipe
from gne_envs.training.trainer import train

__all__ = ["GameVecEnv", "GapCallback", "Recipe", "to_agent", "train"]
