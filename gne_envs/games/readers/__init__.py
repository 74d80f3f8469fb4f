"""Readers of users' tables and networks."""
