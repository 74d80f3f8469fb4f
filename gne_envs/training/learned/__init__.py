"""Making weights for the baseline `learned`: from nothing, on generated games, or by fine-tuning on one game."""

from gne_envs.training.learned.fine_tuning import FineTuning, fine_tune
from gne_envs.training.learned.retraining import retrain

__all__ = ["FineTuning", "fine_tune", "retrain"]
