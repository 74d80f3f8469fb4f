"""Intervals over runs."""

import numpy as np

from gne_envs.arrays import Array

_RESAMPLES = 2_000


def bootstrap_interval(values: Array) -> tuple[float, float]:
    """A 95% percentile interval for the mean of independent values. It is seeded, and so repeatable."""
    picks = np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))
    low, high = np.quantile(values[picks].mean(axis=1), [0.025, 0.975], method="nearest")
    return float(low), float(high)


def geometric_mean(values: Array, floor: float = 1e-12) -> float:
    return float(np.exp(np.mean(np.log(np.maximum(values, floor)))))
