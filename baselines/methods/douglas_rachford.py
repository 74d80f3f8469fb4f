"""Douglas-Rachford splitting under partial information."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.linalg

from gne_envs.arrays import Array, clip, diagonal
from gne_envs.baselines.core import assumptions
from gne_envs.baselines.core.assumptions import Needs
from gne_envs.baselines.core.frame import Answer, GradientMethod, Query
from gne_envs.baselines.core.network import Network, NodeMap
from gne_envs.baselines.methods.consensus import NEEDS_CONSENSUS
from gne_envs.errors import positive, whole
from gne_envs.games import Game
from gne_envs.games.parts import graphs
from gne_envs.games.parts.constants import constant_probes

_EXACT_WEIGHT_SIZE = 2_500


class DouglasRachford(GradientMethod):
    """Each node keeps an estimate Y of the whole profile and multipliers Λ. M and Z live on the edges.

        ψ₁ = J_A(ψ):  an augmented best response over the box, by T_k stochastic subgradient steps of 2τ₁/(t + 2)
        ψ₂ = J_B(2ψ₁ − ψ):  one projection onto the own sets, and onto Λ ≥ 0
        ψ ← ψ + 2γ (ψ₂ − ψ₁)

    It assumes a strongly monotone game, whose costs may be nonsmooth, on a connected graph. `estimate_weight` ρ_μ
    must make RᵀF + ρ_μ L/2 monotone (Assumption 5). The steps follow Gershgorin's bounds in Assumption 6, and
    Σ γ/√T_k must be finite. We run it on the game with costs and rows rescaled to the size of the graph's terms.

    On a smooth game without noise, the default is one inner step from the last best response, which is exact at
    the fixed point. `x` is the nodes' own blocks of Y₁, projected onto the own sets.

    Source: Huang and Hu, "Distributed Computation of Stochastic GNE With Partial Information: An Augmented
    Best-Response Approach", (13) to (17) and Subroutine 2.
    """

    needs: Needs = (
        assumptions.strongly_monotone,
        assumptions.few_players,
        assumptions.room_for_estimates,
        *NEEDS_CONSENSUS,
    )

    def configure(
        self,
        *,
        step: float | None = None,
        estimate_weight: float | None = None,
        inner_steps: int | Callable[[int], int] | None = None,
        relaxation: float = 0.5,
    ) -> None:
        """`inner_steps` is T_k, and `relaxation` is γ."""
        game, rows = self.game, self.rows
        self.network = network = Network.of(game)
        incidence = graphs.incidence(game.edges, network.nodes)
        self.to_nodes, self.to_edges = NodeMap(incidence), NodeMap(incidence.T)
        self._own = (slice(None), game.own.owner, np.arange(game.n))
        self.gamma = positive("relaxation", relaxation)
        self._inner_steps = inner_steps
        self.warm_start = inner_steps is None and game.smooth and not game.noise

        weight = game.remember("estimate_weight", lambda: least_estimate_weight(game, self.stiffness))
        weight = weight if estimate_weight is None else positive("estimate_weight", estimate_weight)
        self.rho_mu = self.rho_z = network.connectivity**-0.5
        self.cost_unit = weight / self.rho_mu
        self.row_unit = game.scales.row_norm / np.sqrt(self.dual_scale * np.maximum(rows.members, 1))
        entries = abs(diagonal(1 / self.row_unit[rows.stake_row]) @ rows.by_stake.matrix)
        column_sums, row_sums = np.zeros(network.nodes), np.zeros(network.nodes)
        np.maximum.at(column_sums, game.own.owner, entries.sum(axis=0))
        np.maximum.at(row_sums, rows.stake_player, entries.sum(axis=1))
        # The last term keeps the inner steps short beside the costs' curvature.
        primal = 0.99 / (column_sums / 2 + (0.5 + self.rho_mu) * network.degrees + 2 * self.stiffness / self.cost_unit)
        primal = primal if step is None else np.full(network.nodes, positive("step", step) * self.cost_unit)
        self.tau1 = self.step_scale * primal[:, None]
        self.tau2 = 0.99 / np.maximum(row_sums / 2 + (0.5 + self.rho_z) * network.degrees, 1e-9)[:, None]
        self.tau3 = self.tau4 = 0.99

    def begin(self, x: Array, multipliers: Array) -> None:
        game, edges = self.game, len(self.game.edges)
        # A node knows nothing of the others yet, so it guesses the middle of their ranges.
        self.Y = np.tile(game.scales.low + game.scales.span / 2, (self.runs, self.network.nodes, 1))
        self.Y[self._own] = x
        self.Lambda = self.network.copies(multipliers) * self.row_unit / self.cost_unit
        self.M, self.Z = np.zeros((self.runs, edges, game.n)), np.zeros((self.runs, edges, self.rows.count))
        self.x, self.response, self._answer_multipliers = x, x, self.Lambda
        self._open_iteration()

    def resume(self, x: Array, multipliers: Array) -> None:
        super().resume(x, multipliers)
        self.Y = np.repeat(x[:, None], self.network.nodes, axis=1)
        self.Z = self.to_edges(self.network.inverse_laplacian @ self.use(self.Y))
        self._open_iteration()

    @property
    def multipliers(self) -> Array:
        return self._answer_multipliers.mean(axis=1) * self.cost_unit / self.row_unit

    def use(self, Y: Array) -> Array:
        return self.network.use(Y[self._own]) / self.row_unit

    def _consensus_force(self, Y: Array, Lambda: Array, M: Array) -> Array:
        """φ = ½ (ρ_μ L Y + B M + put(Λ))"""
        force = self.rho_mu * self.network.laplacian(Y) + self.to_nodes(M)
        force[self._own] += self.network.pull(Lambda / self.row_unit)
        return force / 2

    def _dual_ascent(self, Y: Array, Lambda: Array, Z: Array) -> Array:
        return self.use(Y) - (self.rho_z * self.network.laplacian(Lambda) + self.to_nodes(Z)) / 2

    def _open_iteration(self) -> None:
        self.Y1 = self.Y - self.tau1 * self._consensus_force(self.Y, self.Lambda, self.M)
        self._rivals = self.game.rivals_from_estimates(self.Y1)
        self._inner = 0
        if not self.warm_start:
            self.response = clip(self.Y[self._own], self.game.lower, self.game.upper)

    def unbounded_decisions(self) -> Array:
        return self.Y

    def without_noise(self) -> Self:
        twin = super().without_noise()
        twin._inner_steps, twin._inner, twin.warm_start = None, 0, self.game.smooth
        return twin

    def inner_steps(self) -> int:
        steps = self._inner_steps
        if steps is None:
            return 1 if self.warm_start else math.ceil(self.batch_scale * (int(1e-4 * self.iteration**2.1) + 2))
        return math.ceil(self.batch_scale * whole("inner_steps", steps(self.iteration) if callable(steps) else steps))

    def ask(self) -> Query:
        return Query(self.x, private=True)

    def tell(self, answer: Answer) -> None:
        assert answer.own_cost is not None
        game, v = self.game, self.response
        # own(Y1) now holds own(Y − τ₁ φ), so this is τ₁ times the subgradient of the augmented cost.
        slope = (
            self.tau1[game.own.owner, 0] * answer.own_cost(v, self._rivals).gradient / self.cost_unit
            + v
            - self.Y1[self._own]
        )
        self.response = self.pinned(clip(v - 2 / (self._inner + 2) * slope, game.lower, game.upper))
        self._inner += 1
        if self._inner >= self.inner_steps():
            self._close_iteration()
            self._open_iteration()

    def _close_iteration(self) -> None:
        Y, Lambda, M, Z, Y1 = self.Y, self.Lambda, self.M, self.Z, self.Y1
        Y1[self._own] = self.response
        Lambda1 = Lambda + self.tau2 * (self._dual_ascent(Y1 - Y / 2, Lambda, Z) - self.network.share / self.row_unit)
        Y_hat, Lambda_hat = 2 * Y1 - Y, 2 * Lambda1 - Lambda
        M1, Z1 = M + self.tau3 / 2 * self.to_edges(Y_hat), Z + self.tau4 / 2 * self.to_edges(Lambda_hat)
        M_hat, Z_hat = 2 * M1 - M, 2 * Z1 - Z

        Y2 = Y_hat - self.tau1 * self._consensus_force(Y_hat, Lambda_hat, M_hat)
        Y2[self._own] = self.project(Y2[self._own])
        ascent = self._dual_ascent(Y2 - Y_hat / 2, Lambda_hat, Z_hat)
        Lambda2 = np.maximum(Lambda_hat + self.tau2 * ascent, self.rows.floor)
        M2 = M_hat + self.tau3 * self.to_edges(Y2 - Y_hat / 2)
        Z2 = Z_hat + self.tau4 * self.to_edges(Lambda2 - Lambda_hat / 2)

        pace = 2 * self.gamma
        self.Y, self.Lambda = Y + pace * (Y2 - Y1), Lambda + pace * (Lambda2 - Lambda1)
        self.M, self.Z = M + pace * (M2 - M1), Z + pace * (Z2 - Z1)
        self.x, self._answer_multipliers = self.project(self.response), Lambda1
        self.sent["estimates"] += 2 * self.network.links * self.game.n
        self.sent["multipliers"] += 2 * self.network.links * self.rows.count
        self.iteration += 1


def least_estimate_weight(game: Game, stiffness: float) -> float:
    """A ρ_μ that meets Assumption 5: its part 1 with a margin, or on large games the bound in its part 2."""
    network, constants, size = Network.of(game), game.constants, game.n
    nodes, floor = network.nodes, stiffness / network.norm
    if nodes == 1:
        return floor
    if nodes * size > _EXACT_WEIGHT_SIZE:
        return 2 / network.connectivity * (constants.lipschitz**2 / constants.monotonicity + constants.lipschitz)
    # In the Laplacian's eigenvectors, RᵀF has the blocks (p, q) = diag(u_p u_q at each decision's owner) J.
    values, vectors = np.linalg.eigh(network.laplacian(np.eye(nodes)[None])[0])
    at_owner = (vectors / np.sqrt(np.r_[1, values[1:]]))[game.own.owner]
    least = 0.0
    for x in constant_probes(game)[:2]:
        blocks = np.einsum("kp,kq,kl->pkql", at_owner, at_owner, game.jacobian(x).toarray()).reshape(nodes * size, -1)
        both = blocks + blocks.T
        apart = both[size:, size:] - both[size:, :size] @ np.linalg.solve(both[:size, :size], both[:size, size:])
        least = max(least, -scipy.linalg.eigvalsh(apart, subset_by_index=[0, 0])[0])
    return max(1.1 * least, floor)
