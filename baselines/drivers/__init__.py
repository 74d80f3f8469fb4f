"""What runs a method: straight from a game, or in the seats of an env."""
