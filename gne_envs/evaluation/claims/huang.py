"""Huang and Hu, "Distributed Computation of Stochastic GNE With Partial Information: An Augmented Best-Response
Approach"."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gne_envs import baselines, games
from gne_envs.arrays import Array
from gne_envs.equilibrium import solve
from gne_envs.evaluation.claims.finding import Finding, Reproduction, slope
from gne_envs.games import Game
from gne_envs.viewers.panels import Panel

_GROWING, _FIXED = "T = 20 + k^2.1 / 10⁴", "T = 20"
_SCHEDULES: dict[str, Callable[[int], int]] = {
    _GROWING: lambda k: int(1e-4 * k**2.1) + 20,
    "T = 20 + k / 20": lambda k: k // 20 + 20,
    _FIXED: lambda k: 20,
}
_ITERATIONS = 1_600
_SETTING = (
    f"douglas_rachford for {_ITERATIONS:,} iterations. The numbers are the relative distance from x* at the end, and "
    "its order over the second half."
)


class _Decline(NamedTuple):
    """The relative distance from x* under one schedule."""

    iterations: Array
    errors: Array  # (seeds, points)

    @property
    def last(self) -> float:
        return float(self.errors[:, -5:].mean())

    @property
    def order(self) -> float:
        late = self.iterations >= _ITERATIONS / 2
        return slope(np.log(self.iterations[late]), np.log(self.errors.mean(axis=0)[late]))

    def __str__(self) -> str:
        return f"{self.last:.2g}, of order {self.order:.2f} in k"


def _decline(game: Game, schedule: str, seeds: range, **steps: Any) -> _Decline:
    inner_steps = _SCHEDULES[schedule]
    spent = np.cumsum([inner_steps(k) for k in range(_ITERATIONS)])
    trace = baselines.run(
        "douglas_rachford", game, spent[-1], seeds, points=spent[19::20], inner_steps=inner_steps, **steps
    )
    return _Decline(trace.iterations[1:], trace.distance[:, 1:] / np.linalg.norm(solve(game).x))


def _panel(title: str, declines: dict[str, _Decline]) -> Panel:
    return Panel(title, "iteration k", "relative distance from x*", {**declines})


def road_network(seeds: range) -> Reproduction:
    game = games.make("distribution")
    declines = {
        "our default steps": _decline(game, _GROWING, seeds),
        "the paper's ρ_μ = 8 and τ₁ = 0.0285": _decline(game, _GROWING, seeds, estimate_weight=8, step=0.0285),
    }
    return Reproduction(
        "Huang, Fig. 1: the road network",
        f"{_SETTING} The network is generated, so the paper's steps need not meet its Assumption 5 here. "
        "The figure's rival is not one of our methods.",
        [
            Finding(f"With {_GROWING} inner steps it converges, at {steps}", str(decline), decline.order < -0.5)
            for steps, decline in declines.items()
        ],
        [_panel("Fig. 1: distribution", declines)],
    )


def inner_steps(seeds: range) -> Reproduction:
    declines = {schedule: _decline(games.make("assembly"), schedule, seeds) for schedule in _SCHEDULES}
    growing, fixed = declines[_GROWING], declines[_FIXED]
    return Reproduction(
        "Huang, Fig. 3: inner steps on assembly",
        _SETTING,
        [
            Finding(
                "Inner steps that grow as k^2.1 converge, and a fixed 20 stalls",
                f"{_GROWING}: {growing}; {_FIXED}: {fixed}",
                growing.order < -0.5 and fixed.order > -0.2 and growing.last < fixed.last / 2,
            )
        ],
        [_panel("Fig. 3: assembly", declines)],
    )
