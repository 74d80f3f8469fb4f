"""The methods, a file for each or for a family."""
