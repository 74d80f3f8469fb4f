"""Huang and Hu, "Distributed Computation of Stochastic GNE With Partial Information: An Augmented Best-Response
Approach"."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gne_envs import baselines, games
from gne_envs.equilibrium import solve
from gne_envs.evaluation.claims.finding import Finding, Reproduction, slope
from gne_envs.viewers.panels import Panel

_GROWING, _FIXED = "T = 20 + k^2.1 / 10⁴", "T = 20"
_SCHEDULES: dict[str, Callable[[int], int]] = {
    _GROWING: lambda k: int(1e-4 * k**2.1) + 20,
    "T = 20 + k / 20": lambda k: k // 20 + 20,
    _FIXED: lambda k: 20,
}
_ITERATIONS = 1_600


def inner_steps(name: str, figure: int, seeds: range, **steps: float) -> Reproduction:
    game, lines, orders = games.make(name), {}, {}
    for label, schedule in _SCHEDULES.items():
        spent = np.cumsum([schedule(k) for k in range(_ITERATIONS)])
        options: dict[str, Any] = {"points": spent[19::20], "inner_steps": schedule, **steps}
        trace = baselines.run("douglas_rachford", game, spent[-1], seeds, **options)
        errors = trace.distance / np.linalg.norm(solve(game).x)
        lines[label], late = (trace.iterations[1:], errors[:, 1:]), trace.iterations >= _ITERATIONS / 2
        orders[label] = slope(np.log(trace.iterations[late]), np.log(errors.mean(axis=0)[late]))
    last = {label: errors[:, -5:].mean() for label, (_, errors) in lines.items()}
    finding = Finding(
        f"On {name}, inner steps that grow as k^2.1 converge, and a fixed 20 stalls",
        "; ".join(f"{label}: {last[label]:.2g}, of order {orders[label]:.2f} in k" for label in (_GROWING, _FIXED)),
        orders[_GROWING] < -0.5 and orders[_FIXED] > -0.2 and last[_GROWING] < last[_FIXED] / 2,
    )
    whose = "the paper's ρ_μ and τ₁" if steps else "our default steps"
    return Reproduction(
        f"Huang, Fig. {figure}: inner steps on {name}",
        f"douglas_rachford for {_ITERATIONS:,} iterations, at {whose}. "
        "The figures are the relative distance from x* at the end, and its order over the second half.",
        [finding],
        [Panel(f"Fig. {figure}: {name}", "iteration k", "relative distance from x*", lines)],
    )
