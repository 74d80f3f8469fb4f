"""The parts of the selector: its arms, what it reads from play, and what it has learned beforehand."""
