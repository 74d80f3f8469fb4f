"""What several built-in games share."""
