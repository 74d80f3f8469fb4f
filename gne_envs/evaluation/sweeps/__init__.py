"""Running many games, policies, instances and seeds."""
