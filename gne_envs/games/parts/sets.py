"""Own sets: one player's `Box`, `Ball` or `Polytope`, and `OwnSets`, their product over all players."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, clip, grouping, no_rows
from gne_envs.errors import GameError, InfeasibleError, positive
from gne_envs.games.parts import inputs


@dataclass(frozen=True)
class Box:
    """lower ≤ x ≤ upper. None is no bound."""

    lower: Any = None
    upper: Any = None


@dataclass(frozen=True)
class Ball:
    """‖x − centre‖ ≤ radius: a disc, in two dimensions."""

    centre: Any
    radius: float


@dataclass(frozen=True)
class Polytope:
    """G x ≤ h and lower ≤ x ≤ upper."""

    G: Any
    h: Any
    lower: Any = None
    upper: Any = None


class OwnSets:
    """The box lower ≤ x ≤ upper, cut for some players by a ball or by rows G x ≤ h of their own."""

    def __init__(
        self,
        dims: Sequence[int],
        lower: Any = None,
        upper: Any = None,
        *,
        centres: Array | None = None,
        radii: Array | None = None,
        G: sp.csr_array | None = None,
        h: Array | None = None,
    ) -> None:
        """`centres` has an entry for each decision, and `radii` one for each player: infinite if it has no ball."""
        self.dims = tuple(dims)
        self.starts = np.concatenate([[0], np.cumsum(dims)])
        self.owner = np.repeat(np.arange(len(dims)), dims)
        self.by_player = grouping(self.owner, len(dims))
        size = len(self.owner)
        self.lower = inputs.vector("lower", lower, size, missing=-np.inf)
        self.upper = inputs.vector("upper", upper, size, missing=np.inf)
        self.centres = np.zeros(size) if centres is None else centres
        self.radii = np.full(len(dims), np.inf) if radii is None else radii
        self.lower = np.maximum(self.lower, self.centres - self.radii[self.owner])
        self.upper = np.minimum(self.upper, self.centres + self.radii[self.owner])
        self.G = no_rows(size) if G is None else sp.csr_array(G)
        self.h = np.zeros(0) if h is None else h
        self.has_balls = bool(np.isfinite(self.radii).any())
        self._only_balls = bool(np.isfinite(self.radii).all())
        self.is_box = not self.has_balls and not len(self.h)
        for at in np.flatnonzero(self.lower > self.upper)[:1]:
            raise InfeasibleError(
                f"Player {self.owner[at]} has no feasible decision: lower[{at}] = {self.lower[at]:g} is above "
                f"upper[{at}] = {self.upper[at]:g}."
            )
        self._polytopes = None
        if len(self.h):
            from gne_envs.games.parts.polytopes import PolytopeProjection

            self._polytopes = PolytopeProjection(self.G, self.h, self.lower, self.upper, self.starts)

    @classmethod
    def stack(cls, dims: Sequence[int], sets: Sequence[Box | Ball | Polytope]) -> "OwnSets":
        if len(sets) != len(dims):
            raise GameError(f"own_sets must have one set for each of the {len(dims)} players, but has {len(sets)}.")
        lower, upper, centres, radii, rows, bounds = [], [], [], [], [], []
        for player, (size, own) in enumerate(zip(dims, sets, strict=True)):
            name = f"own_sets[{player}]"
            if not isinstance(own, Box | Ball | Polytope):
                raise GameError(f"{name} must be a Box, a Ball or a Polytope, not {own!r}.")
            box = Box() if isinstance(own, Ball) else own
            lower.append(inputs.vector(f"{name}.lower", box.lower, size, missing=-np.inf))
            upper.append(inputs.vector(f"{name}.upper", box.upper, size, missing=np.inf))
            centres.append(inputs.vector(f"{name}.centre", own.centre if isinstance(own, Ball) else 0, size))
            radii.append(positive(f"{name}.radius", own.radius) if isinstance(own, Ball) else np.inf)
            rows.append(inputs.matrix(f"{name}.G", own.G, size) if isinstance(own, Polytope) else no_rows(size))
            bounds.append(inputs.vector(f"{name}.h", own.h if isinstance(own, Polytope) else 0, rows[-1].shape[0]))
        return cls(
            dims,
            np.concatenate(lower),
            np.concatenate(upper),
            centres=np.concatenate(centres),
            radii=np.array(radii),
            G=sp.block_diag(rows, format="csr"),
            h=np.concatenate(bounds),
        )

    def project(self, x: Array) -> Array:
        """The nearest point of the own sets, for x of shape (..., n)."""
        if self.has_balls:
            offset = x - self.centres
            length = np.sqrt(self.by_player(offset * offset) + 1e-36)
            x = x - offset * self.by_player.back((1 - self.radii / length).clip(0, 1))
            if self._only_balls:
                return x
        return clip(x, self.lower, self.upper) if self._polytopes is None else self._polytopes(x)
