"""The reference equilibrium, and how far a profile is from it."""

from gne_envs.equilibrium.gap import Gap, equilibrium_gap
from gne_envs.equilibrium.problems import nearest_feasible, require_feasible
from gne_envs.equilibrium.reference import Equilibrium, solve

__all__ = ["Equilibrium", "Gap", "equilibrium_gap", "nearest_feasible", "require_feasible", "solve"]
