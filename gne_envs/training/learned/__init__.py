"""Making weights for the baseline `learned`: from nothing, on generated games, or by fine-tuning on one game."""
