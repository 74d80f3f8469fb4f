"""Games whose pseudo-gradient is Q x + c."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array, Jacobian, LinearMap, diagonal
from gne_envs.errors import GameError
from gne_envs.games.parts import inputs
from gne_envs.games.parts.base import Game, Sample
from gne_envs.games.parts.noise import Random, normal_mean
from gne_envs.games.parts.rows import SharedRows
from gne_envs.games.parts.sets import OwnSets


class QuadraticGame(Game):
    """J_i = ½ x_iᵀ Q_ii x_i + x_iᵀ (Σ_{j≠i} Q_ij x_j + c_i).

    Q is dense or sparse. Each Q_ii must be symmetric and positive semidefinite. A bound of None is no bound.
    Each entry of c has normal noise, whose standard deviation is `noise` times `deviation`.
    """

    kind = "quadratic"
    affine = True
    single_precision = ("c", "deviation", "own_blocks", "_coupling")

    def __init__(
        self,
        dims: Sequence[int],
        Q: Any,
        c: Any,
        lower: Any = None,
        upper: Any = None,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        noise: float = 0.0,
        agents: Sequence[str] | None = None,
        graph: Any = None,
        deviation: Any = 1.0,
    ) -> None:
        own = OwnSets(inputs.dimensions(dims), lower, upper)
        rows = SharedRows(own, A_ub, b_ub, A_eq, b_eq)
        super().__init__(inputs.names("player", agents, len(own.dims)), own, rows, graph, noise)
        self._Q = inputs.matrix("Q", Q, self.n, self.n)
        self.c = inputs.vector("c", c, self.n)
        self.deviation = inputs.vector("deviation", deviation, self.n, least=0)
        entries = self._Q.tocoo()
        mine = own.owner[entries.row] == own.owner[entries.col]
        places = (entries.row[mine], entries.col[mine])
        self.own_blocks = LinearMap(sp.coo_array((entries.data[mine], places), entries.shape))
        self._coupling = LinearMap(self._Q - self.own_blocks.matrix)
        self._require_convex_costs()

    @property
    def Q(self) -> sp.csr_array:
        return self._Q.copy()

    def _require_convex_costs(self) -> None:
        from scipy.sparse.linalg import splu

        blocks, owner = self.own_blocks.matrix, self.own.owner
        size = self.own.by_player(abs(blocks).sum(axis=1))[owner] / np.array(self.dims)[owner]
        for at in np.flatnonzero(abs(blocks - blocks.T).sum(axis=1) > 1e-9 * size)[:1]:
            raise GameError(
                f"The block of Q for {self.agents[owner[at]]} is not symmetric, so no cost has that gradient."
            )
        # Without pivoting, a symmetric matrix has as many negative pivots as negative eigenvalues.
        shifted = (blocks + diagonal(np.where(size > 0, 1e-9 * size, 1.0))).tocsc()
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        for at in np.flatnonzero(factors.U.diagonal()[factors.perm_c] <= 0)[:1]:
            raise GameError(
                f"The cost of {self.agents[owner[at]]} is not convex in its own decision: "
                "its block of Q has a negative eigenvalue."
            )

    def rivals(self, x: Array) -> Array:
        return self._coupling(x)

    def _draw(self, rng: Random, shape: tuple[int, ...], batch: int) -> Array:
        return self.c + self.noise * self.deviation * normal_mean(rng, (*shape, self.n), batch)

    def _respond(self, y: Array, rivals: Array, draw: Any) -> Sample:
        own, linear = self.own_blocks(y), rivals + (self.c if draw is None else draw)
        return Sample(self.own.by_player(y * (own / 2 + linear)), own + linear)

    def jacobian(self, x: Array) -> Jacobian:
        return Jacobian.plain(self._Q)
