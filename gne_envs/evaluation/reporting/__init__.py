"""A finished sweep as a leaderboard, a page and tables."""
