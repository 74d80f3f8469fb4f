"""What the selector has learned before an episode: one linear model of the reward for each arm.

A file is a NumPy .npz archive, read without pickles. "meta" is JSON with the arms, and the rest are a Prior's arrays.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gne_envs.arrays import Array
from gne_envs.atomic import PathLike
from gne_envs.baselines.learning.agent_file import AgentError, read_archive, write_archive
from gne_envs.baselines.learning.selection.relay import Arm, arms_of
from gne_envs.baselines.learning.selection.signals import SIGNALS

SHIPPED = Path(__file__).parent.parent / "agents" / "selector.npz"
_RIDGE = 30.0
_DIRECTIONS = 10
_LEAST_SPREAD = 0.1  # of a signal, in decades. One that hardly varied in the fit must not be magnified
_PAIRS = np.triu_indices(len(SIGNALS))
_TERMS = 1 + len(SIGNALS) + len(_PAIRS[0])


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """The context is 1, whether this is the opening choice, and a few combinations of the signals and of their
    products: those that best predicted the arms' rewards. Arm a's reward is expected to be weights[a] · context."""

    arms: list[Arm]
    ranges: Array  # (4, signals): the least, the greatest, the mean and the spread that the fit saw
    directions: Array  # (terms, features − 2)
    weights: Array  # (arms, features)
    recipe: str = ""  # how it was fitted

    def context(self, signals: Array, opening: bool) -> Array:
        """(runs, features). One round shows too little, so the opening choice reads no signal."""
        read = (not opening) * _terms(signals, self.ranges) @ self.directions
        return np.column_stack([np.ones(len(read)), np.full(len(read), float(opening)), read])

    def knowledge_of(self, arms: Sequence[Arm]) -> tuple[Array, Array]:
        """The weights of these arms, and which of them it has met. Those of the others are 0."""
        met = [plain(arm) for arm in self.arms]
        places = np.array([met.index(key) if (key := plain(arm)) and key in met else -1 for arm in arms])
        return self.weights[places] * (places >= 0)[:, None], places >= 0

    def save(self, path: PathLike) -> None:
        meta = {"arms": require_plain(self.arms), "signals": SIGNALS, "recipe": self.recipe}
        arrays = {"ranges": self.ranges, "directions": self.directions, "weights": self.weights}
        write_archive(path, "selector", meta, arrays)

    def __repr__(self) -> str:
        return f"Prior({len(self.arms)} arms; {self.recipe})"


def _terms(signals: Array, ranges: Array) -> Array:
    """Signals are held to the range of the fit, since a quadratic says nothing outside it."""
    least, greatest, mean, spread = ranges
    scores = (np.clip(signals, least, greatest) - mean) / spread
    # The sizes weigh the terms against the ridge: it spares the constant, and holds the products back.
    return np.column_stack([np.full(len(scores), 10.0), scores, scores[:, _PAIRS[0]] * scores[:, _PAIRS[1]] / 4])


def blank_prior(arms: list[Arm]) -> Prior:
    return Prior(arms, np.ones((4, len(SIGNALS))), np.zeros((_TERMS, 0)), np.zeros((len(arms), 2)))


def regress(arms: list[Arm], signals: Array, opening: Array, rewards: Array, recipe: str = "") -> Prior:
    """Reduced-rank ridge regression of every arm's reward (states, arms) on the signals (states, signals)."""
    first, signals, rewards = rewards[opening].mean(axis=0), signals[~opening], rewards[~opening]
    spread = np.maximum(signals.std(axis=0), _LEAST_SPREAD)
    ranges = np.array([signals.min(axis=0), signals.max(axis=0), signals.mean(axis=0), spread])
    terms, mean = _terms(signals, ranges), rewards.mean(axis=0)
    full = np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(_TERMS), terms.T @ (rewards - mean))
    _, sizes, axes = np.linalg.svd(terms @ full, full_matrices=False)
    kept = np.flatnonzero(sizes[:_DIRECTIONS] > 1e-6 * sizes[0])
    # Each direction gets the same variance, and together they have that of the constant.
    scale = sizes[kept] * np.sqrt(len(kept) / len(terms))
    weights = np.column_stack([mean, first - mean, axes[kept].T * scale])
    return Prior(arms, ranges, full @ axes[kept].T / scale, weights, recipe)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else os.fspath(value)


def plain(arm: Arm) -> Any:
    """The arm as a file holds it, or None if an option is an object, such as a function."""
    try:
        return json.loads(json.dumps(arm, default=_as_json))
    except TypeError:
        return None


def require_plain(arms: Sequence[Arm]) -> list[Any]:
    for arm in arms:
        if not plain(arm):
            raise ValueError(
                f"A fitted arm's options must be numbers, text or lists, which a file can hold: {arm.label}."
            )
    return [plain(arm) for arm in arms]


def load_prior(path: PathLike | None = None) -> Prior:
    """A saved prior, or the shipped one."""
    if path is None:
        return _shipped()
    meta, arrays = read_archive(path, "selector")
    try:
        prior = Prior(arms_of(meta["arms"]), **arrays, recipe=str(meta["recipe"]))
        features = prior.directions.shape[1] + 2
        shapes = (prior.ranges.shape, len(prior.directions), prior.weights.shape)
        if tuple(meta["signals"]) != SIGNALS or shapes != ((4, len(SIGNALS)), _TERMS, (len(prior.arms), features)):
            raise ValueError("its arrays do not match its arms and the selector's signals")
        if not all(np.isfinite(array).all() for array in arrays.values()) or (prior.ranges[3] <= 0).any():
            raise ValueError("its numbers are not finite, or a spread is not above 0")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise AgentError(f"{path} is damaged: {error!r}.") from None
    return prior


@cache
def _shipped() -> Prior:
    return load_prior(SHIPPED)
