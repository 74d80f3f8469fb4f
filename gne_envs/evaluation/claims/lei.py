"""Lei and Shanbhag, "Linearly Convergent Variable Sample-Size Schemes for Stochastic Nash Games"."""

import warnings

import numpy as np

from gne_envs import baselines, games
from gne_envs.baselines.methods.variable_sample import contraction_radius
from gne_envs.evaluation.claims.finding import Finding, Reproduction, listed, slope
from gne_envs.viewers.panels import Panel

_RATE = 0.9
_THEOREMS = {"vs_pgr": 1, "vs_pgr_distributed": 3, "vs_pbr": 5}


def linear_rates(seeds: range) -> Reproduction:
    game = games.make("cournot", capacity=None)
    with warnings.catch_warnings(action="ignore"):  # that Γ is no contraction, which the setting reports
        traces = {
            name: baselines.run(name, game, 10**9, seeds, points=100, rate=_RATE, step_scale=2.5) for name in _THEOREMS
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
    lipschitz, monotonicity = game.constants.lipschitz, game.constants.monotonicity
    radius = contraction_radius(game, lipschitz)
    return Reproduction(
        "Lei, Theorems 1, 3 and 5: linear rates",
        f"cournot with capacity=None, steps of 1/L, and batches that grow by 1/{_RATE} an iteration, up to 10⁹ "
        f"samples. That is outside the theorems' sufficient conditions: the step is {lipschitz / monotonicity / 2:.1f} "
        "times Theorem 1's bound of 2η/L², the batches are not tied to the graph's mixing rate as in Theorem 3, "
        f"and Theorem 5's Γ has the spectral radius {radius:.2f}.",
        findings,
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
        ],
    )
