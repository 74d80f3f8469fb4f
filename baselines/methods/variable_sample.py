"""Gradient response and best response with batches that grow geometrically, N_k = ⌈ρ^−(k+1)⌉.

Source: Lei and Shanbhag, "Linearly Convergent Variable Sample-Size Schemes for Stochastic Nash Games".

The paper has no shared rows. Where a game has them, players answer a price that takes one dual step in each
iteration, λ ← [λ + σ (2 r⁺ − r)]₊, and the paper's rates are not proved.
"""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from gne_envs.arrays import Array
from gne_envs.baselines.core import assumptions
from gne_envs.baselines.core.aggregates import Aggregates
from gne_envs.baselines.core.assumptions import Needs
from gne_envs.baselines.core.frame import Answer, Batch, Query
from gne_envs.baselines.core.network import Network
from gne_envs.baselines.methods.private import PrivateForwardBackward
from gne_envs.errors import positive
from gne_envs.games import Game
from gne_envs.games.parts.constants import constant_probes

_LARGEST_BATCH = 10**15


class VariableSampleGradient(PrivateForwardBackward):
    """x ← prox_{α r}[x − α Ĝ(x)], where r is the own set plus l1 · ‖x‖₁.

    It assumes an η-strongly monotone, L-Lipschitz gradient, and α < 2η/L². The mean squared error then falls as
    max(ρ, 1 − 2αη + α²L²)^k. With a β-cocoercive gradient α < 2β is enough to converge, and our default uses that.
    Source: section II.
    """

    needs: Needs = (assumptions.strongly_monotone, assumptions.smooth)

    def configure(
        self,
        *,
        step: Any = None,
        dual_step: Any = None,
        rate: float | None = None,
        l1: float = 0.0,
        batch: Batch = None,
    ) -> None:
        """`rate` is ρ. By default the batches grow no faster than the error can fall without noise."""
        super().configure(step=step, dual_step=dual_step, batch=batch)
        contraction = self.game.constants.monotonicity * np.min(self._step)
        self.rate = 1 - float(np.clip(contraction / 2, 0.01, 0.1)) if rate is None else positive("rate", rate)
        if self.rate >= 1:
            raise ValueError(f"rate must be below 1, not {self.rate:g}.")
        self.l1 = positive("l1", l1, or_zero=True)
        if self.l1 and not self.game.own.is_box:
            raise ValueError("The prox of an l1 term is exact only on own sets that are boxes.")

    def growing_batch(self) -> float:
        return float(self.rate ** -min(self.iteration + 1, np.log(_LARGEST_BATCH) / -np.log(self.rate)))

    def prox(self, x: Array, step: Array | float) -> Array:
        return self.project(np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0) if self.l1 else x)

    def tell(self, answer: Answer) -> None:
        self.update_prices(answer)
        self.x = self.respond(answer, self.rows.stake_pull(self.x, self.prices))
        self.iteration += 1

    def respond(self, answer: Answer, pull: Array) -> Array:
        self.count_decisions()
        return self.prox(self.x - self.step * (answer.gradient + pull), self.step)


class DistributedVariableSample(VariableSampleGradient):
    """v̂ = W^(k+1) v,  x⁺ = prox_{α r}[x − α ∇f̂(x, N v̂)],  v ← v̂ + x⁺ − x,  with Metropolis weights W.

    No node sees another's decision. It assumes a strongly monotone aggregative game on a connected graph, and
    α < η/L² (α < β is enough). Source: Algorithm 1, with (8) started from the mixed v̂.
    """

    needs: Needs = (
        assumptions.aggregative,
        *VariableSampleGradient.needs,
        assumptions.connected,
        assumptions.few_players,
        assumptions.room_for_multipliers,
    )
    information = "messages"

    def begin(self, x: Array, multipliers: Array) -> None:
        super().begin(x, multipliers)
        self.network, self.aggregates = Network.of(self.game), Aggregates(self.game, x)
        self._mixing = np.linalg.matrix_power(self.network.mixing, self.iteration)

    def ask(self) -> Query:
        return Query(self.x, self.batch_size(), private=True)

    def respond(self, answer: Answer, pull: Array) -> Array:
        assert answer.own_cost is not None
        self._mixing = self.network.mixing @ self._mixing
        # Rounding would otherwise let the estimates' mean wander over very many iterations.
        self._mixing += (1 - self._mixing.sum(axis=0)) * np.eye(len(self._mixing))
        gradient = answer.own_cost(self.x, self.aggregates.mix(self._mixing, self.x)).gradient
        x = self.prox(self.x - self.step * (gradient + pull), self.step)
        self.aggregates.follow(x - self.x)
        self.sent["estimates"] += (self.iteration + 1) * self.network.links * self.aggregates.markets
        return x


class VariableSampleBestResponse(VariableSampleGradient):
    """x_i ← argmin of f̂_i(·, x_−i) + r_i + μ/2 ‖· − x_i‖², with f̂ the mean over the batch and μ = 1/step.

    It assumes twice differentiable costs. The rate is linear if Γ of (12) has a spectral radius below 1, and we warn
    where it has not. The default μ makes the map a contraction for any strongly monotone game even so.
    Source: Algorithm 2.
    """

    needs: Needs = (*VariableSampleGradient.needs, assumptions.few_players)
    information = "messages"

    def configure(self, **options: Any) -> None:
        super().configure(**options)
        radius = contraction_radius(self.game, 1 / np.max(self._step))
        if radius >= 1:
            warnings.warn(
                f"vs_pbr: Γ has the spectral radius {radius:.3g} on {self.game.name}, so it is no contraction and the "
                "paper's rate is not guaranteed.",
                stacklevel=2,
            )

    def ask(self) -> Query:
        return Query(self.x, self.batch_size(), private=True)

    def respond(self, answer: Answer, pull: Array) -> Array:
        assert answer.own_cost is not None
        self.count_decisions()
        x, span = self.x, self.game.scales.span
        rivals, inner_step = self.game.rivals(self.pinned(x)), 1 / (1 / self.step + self.stiffness / 2)
        y = x
        for _ in range(200):
            gradient = answer.own_cost(y, rivals).gradient + pull + (y - x) / self.step
            y, last = self.prox(y - inner_step * gradient, inner_step), y
            if not (np.abs(y - last) > 1e-9 * span).any():
                break
        return y


def contraction_radius(game: Game, mu: float) -> float:
    """The spectral radius of Γ, from the least curvature of each cost and the norms of the Jacobian's other blocks."""
    curvature, coupling = game.remember("best_response_bounds", lambda: _block_bounds(game))
    gamma = (coupling + mu * np.eye(len(curvature))) / (mu + curvature)[:, None]
    return float(np.abs(np.linalg.eigvals(gamma)).max())


def _block_bounds(game: Game) -> tuple[Array, Array]:
    players, starts = len(game.agents), game.own.starts
    curvature, coupling = np.full(players, np.inf), np.zeros((players, players))
    for x in constant_probes(game):
        jacobian = game.jacobian(x)
        matrix = sp.csr_array(jacobian.direct + jacobian.left.T @ jacobian.right)
        for i in range(players):
            band = matrix[starts[i] : starts[i + 1]].toarray()
            for j in {i, *game.own.owner[band.any(axis=0)]}:
                block = band[:, starts[j] : starts[j + 1]]
                if i == j:
                    curvature[i] = min(curvature[i], np.linalg.eigvalsh(block + block.T)[0] / 2)
                else:
                    coupling[i, j] = max(coupling[i, j], np.linalg.norm(block, 2))
    return curvature, coupling
