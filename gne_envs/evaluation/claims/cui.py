"""Cui, Franci, Grammatico, Shanbhag and Staudigl, "A relaxed-inertial forward-backward-forward algorithm for
Stochastic Generalized Nash equilibrium seeking"."""

from typing import Any

import numpy as np

from gne_envs import baselines, games
from gne_envs.arrays import Array
from gne_envs.baselines.drivers.direct import DirectDriver
from gne_envs.equilibrium import nearest_feasible
from gne_envs.evaluation.claims.finding import Finding, Reproduction, listed
from gne_envs.games import Game
from gne_envs.viewers.panels import Panel

_ITERATIONS = np.arange(250, 8_001, 250)
_GOAL = 0.1


def _batch(iteration: int) -> int:
    return int((iteration + 1) ** 1.1) + 16


def _residuals(game: Game, name: str, seeds: range, **options: Any) -> Array:
    """The paper's measure, ‖x − P_C(x − F(x))‖, with C the feasible set."""
    driver = DirectDriver(name, game, seeds, batch=_batch, **options)
    spent = (1 if name == "sfb" else 2) * np.cumsum([_batch(k) for k in range(_ITERATIONS[-1])])
    residuals = []
    for iteration in _ITERATIONS:
        driver.advance(spent[iteration - 1])
        residuals.append([np.linalg.norm(x - nearest_feasible(game, x - game.gradient(x))) for x in driver.method.x])
    return np.array(residuals).T


def _iterations_needed(residuals: Array) -> float:
    """Until the mean residual stays below the goal."""
    above = np.flatnonzero(residuals.mean(axis=0) >= _GOAL)
    return float(np.append(_ITERATIONS, np.inf)[above[-1] + 1 if len(above) else 0])


def inertia(seeds: range) -> Reproduction:
    game = games.make("cournot_power")
    fbf: Any = baselines.run("sfbf", game, 1).method
    same_steps = {key: getattr(fbf, key) for key in ("step", "dual_step", "consensus_step", "weight")}
    second = {
        "risfbf": _residuals(game, "risfbf", seeds),
        "sfbf": _residuals(game, "sfbf", seeds),
        "sfb at their steps": _residuals(game, "sfb", seeds, **same_steps),
        "sfb at its own steps": _residuals(game, "sfb", seeds),
    }
    third = {
        f"α = {alpha}, ρ = 1": _residuals(game, "risfbf", seeds, inertia=alpha, relaxation=1)
        for alpha in (0.1, 0.3, 0.5)
    }
    third["α = 0 (sfbf)"] = second["sfbf"]
    needed, by_inertia = (
        {name: _iterations_needed(curve) for name, curve in figure.items()} for figure in (second, third)
    )
    return Reproduction(
        "Cui, Figs. 2 and 3: inertia and relaxation",
        f"The default cournot_power game, with batches of 16 + k^1.1. The figures are the iterations, to the next 250, "
        f"after which the mean residual stays under {_GOAL}. A lead must be over 5% to count.",
        [
            Finding(
                "RISFBF, with α = 0.1 and the theorem's ρ_k, beats SFBF",
                listed({name: needed[name] for name in ("risfbf", "sfbf")}, ",.0f"),
                needed["risfbf"] < 0.95 * needed["sfbf"],
            ),
            Finding(
                "It beats SFB",
                listed({name: count for name, count in needed.items() if name != "sfbf"}, ",.0f"),
                needed["risfbf"] < 0.95 * min(needed["sfb at their steps"], needed["sfb at its own steps"]),
            ),
            Finding(
                "At ρ = 1, inertia can speed it up (inf: it does not converge)",
                "; ".join(f"{name}: {count:,.0f}" for name, count in by_inertia.items()),
                min(by_inertia.values()) < 0.95 * needed["sfbf"],
            ),
        ],
        [
            Panel(title, "iteration", "residual", {name: (_ITERATIONS, curve) for name, curve in figure.items()})
            for title, figure in [("Fig. 2: three methods", second), ("Fig. 3: inertia", third)]
        ],
    )
