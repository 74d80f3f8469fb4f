"""Lei and Shanbhag, "Linearly Convergent Variable Sample-Size Schemes for Stochastic Nash Games"."""

import warnings
from typing import Any

import numpy as np

from gne_envs import baselines, games
from gne_envs.baselines.core.network import Network
from gne_envs.baselines.methods.variable_sample import contraction_radius
from gne_envs.evaluation.claims.finding import Finding, Reproduction, listed, slope
from gne_envs.games import Game
from gne_envs.viewers.panels import Panel

_RATE = 0.9
_THEOREMS = {"vs_pgr": 1, "vs_pgr_distributed": 3, "vs_pbr": 5}


def _communication(game: Game, seeds: range) -> tuple[Finding, Panel]:
    network, constants = Network.of(game), game.constants
    mixing_rate = np.sort(np.abs(np.linalg.eigvalsh(network.mixing)))[-2]
    step = constants.monotonicity / constants.lipschitz**2 / 2
    trace = baselines.run("vs_pgr_distributed", game, 10**12, seeds, points=100, rate=mixing_rate**0.5, step=step)
    method: Any = trace.method
    rounds, errors = trace.messages / (network.links * method.aggregates.markets), trace.distance**2
    # The start's quick modes die out first, so the fall is counted from where the slowest one has taken over.
    late = trace.iterations >= trace.iterations[-1] / 4
    logs = np.log(errors.mean(axis=0)[late])
    fall = np.polyfit(trace.iterations[late], logs, 1)[1] - logs
    order = slope(np.log(fall), np.log(rounds[late]))
    finding = Finding(
        "Theorem 4: a squared error ε takes vs_pgr_distributed O(ln²(1/ε)) rounds of communication",
        f"order in ln(1/ε): {order:.2f}, up to {rounds[-1]:,.0f} rounds at ε = {np.exp(logs[-1]):.1g}",
        order < 2.1,
    )
    lines = {"vs_pgr_distributed": (np.sqrt(rounds), errors)}
    return finding, Panel("Theorem 4: by communication", "√(rounds of communication)", "squared error", lines)


def linear_rates(seeds: range) -> Reproduction:
    game = games.make("cournot", capacity=None)
    lipschitz, monotonicity = game.constants.lipschitz, game.constants.monotonicity
    with warnings.catch_warnings(action="ignore"):  # that Γ is no contraction, which the setting reports
        traces = {
            name: baselines.run(name, game, 10**9, seeds, points=100, rate=_RATE, step=1 / lipschitz)
            for name in _THEOREMS
        }
    errors = {name: trace.distance**2 for name, trace in traces.items()}
    findings, orders = [], {}
    for name, trace in traces.items():
        late = trace.iterations >= 40
        logs = np.log(errors[name].mean(axis=0)[late])
        rate, straightness = (
            np.exp(slope(trace.iterations[late], logs)),
            np.corrcoef(trace.iterations[late], logs)[0, 1] ** 2,
        )
        findings.append(
            Finding(
                f"Theorem {_THEOREMS[name]}: {name} converges linearly in iterations",
                f"the squared error falls by {rate:.3f} an iteration (R² {straightness:.3f})",
                rate < 0.95 and straightness > 0.99,
            )
        )
        orders[name] = slope(np.log(trace.samples[late]), logs)
    findings.append(
        Finding("The squared error is O(1/samples)", f"order: {listed(orders, '.2f')}", max(orders.values()) < -0.9)
    )
    communication, rounds_panel = _communication(game, seeds)
    radius = contraction_radius(game, lipschitz)
    return Reproduction(
        "Lei, Theorems 1 to 5: linear rates and their costs",
        f"cournot with capacity=None, steps of 1/L, and batches that grow by 1/{_RATE} an iteration, up to 10⁹ "
        f"samples. That is outside the theorems' sufficient conditions: the step is {lipschitz / monotonicity / 2:.1f} "
        "times Theorem 1's bound of 2η/L², the batches are not tied to the graph's mixing rate as in Theorem 3, "
        f"and Theorem 5's Γ has the spectral radius {radius:.2f}. Theorem 4 is run within its conditions: "
        "the step is η/2L², and the batches grow by 1/√β, where β is the graph's mixing rate.",
        [*findings, communication],
        [
            Panel(
                "By iteration", "iteration", "squared error", {n: (t.iterations, errors[n]) for n, t in traces.items()}
            ),
            Panel(
                "By samples",
                "samples",
                "squared error",
                {n: (t.samples[1:], errors[n][:, 1:]) for n, t in traces.items()},
                "log log",
            ),
            rounds_panel,
        ],
    )
