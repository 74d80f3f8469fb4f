"""Scoring policies, sweeps over many of them, and reports."""

from gne_envs.evaluation.scoring.episodes import evaluate
from gne_envs.evaluation.scoring.recorder import Recorder, record
from gne_envs.evaluation.scoring.results import Evaluation

__all__ = ["Evaluation", "Recorder", "evaluate", "record"]
