"""The built-in games, a file for each."""
