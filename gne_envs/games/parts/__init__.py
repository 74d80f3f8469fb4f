"""What every game is made of: own sets, shared rows, noise and constants."""
