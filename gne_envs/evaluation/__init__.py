"""Scoring policies, sweeps over many of them, and reports."""

from gne_envs.evaluation.episodes import evaluate
from gne_envs.evaluation.results import Evaluation

__all__ = ["Evaluation", "evaluate"]
