"""Real networks, fleets and grids beside Clarabel: python benchmarks/applied.py [--data FOLDER] [NAME ...]

FOLDER is searched for Anaheim_net.tntp and ChicagoSketch_net.tntp, from Transportation Networks for Research, and
for pglib_opf_case118_ieee.m, from the IEEE PES Power Grid Library. Rows whose file is missing are left out.
"""

from timing import Row, duration, growth, print_table, seconds

# isort: split
import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import potentials

import gne_envs
from gne_envs import games

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=Path("data"))
parser.add_argument("names", nargs="*")
arguments = parser.parse_args()


def found(name: str) -> list[Path]:
    if not (paths := sorted(arguments.data.rglob(name))[:1]):
        print(f"{name} is not under {arguments.data}.", file=sys.stderr)
    return paths


def by_clarabel(problem: Any, x: Any, expected: np.ndarray) -> float:
    """The time in Clarabel alone, without CVXPY's translation. It must find the same point."""
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts={})
    solutions = []
    time = seconds(lambda: solutions.append(chain.solve_via_data(problem, data)), 1)
    problem.unpack_results(solutions[0], chain, inverse)
    assert np.abs(x.value - expected).max() < 1e-2 * np.abs(expected).max()
    return time


def solving(what: str, name: str, **options: Any) -> Row:
    gne_envs.solve(name)  # loads what is loaded once
    game: Any = games.make(name, **options)
    ours = seconds(lambda: gne_envs.solve(game), 1)
    problem, x = getattr(potentials, name)(game)
    # Firms may swap equal generators, so a grid is compared by its sales.
    kept = game.supply if name == "power_market" else None
    right = gne_envs.solve(game).x
    peer = by_clarabel(problem, x, right) if kept is None else by_clarabel(problem, kept @ x, kept @ right)
    return Row(f"`solve`, {what}", duration(ours), f"Clarabel on the potential: {duration(peer)}", ours / peer)


def roads() -> Iterator[Row]:
    for city, file in [("Anaheim", "Anaheim_net.tntp"), ("Chicago Sketch", "ChicagoSketch_net.tntp")]:
        for path in found(file):
            yield solving(f"`distribution` on {city}", "distribution", network=path)


def fleet() -> Iterator[Row]:
    yield solving("2,500 vehicles", "ev_charging", n_vehicles=2500)


def grid() -> Iterator[Row]:
    for path in found("pglib_opf_case118_ieee.m"):
        with warnings.catch_warnings(action="ignore"):  # of its shunts
            row = solving("the 118-bus grid, 5 firms", "power_market", case=path, n_firms=5)
        yield row


def city_steps() -> Iterator[Row]:
    for path in found("ChicagoSketch_net.tntp"):
        env = gne_envs.vector_env("distribution", network=path)
        env.reset(seed=0)
        game, actions = env.game, np.random.default_rng(0).uniform(-1, 1, (1, 5, env.game.dims[0]))
        step = seconds(lambda env=env, actions=actions: env.step(actions))  # type: ignore[misc]
        peer = by_clarabel(*potentials.projection(game, game.upper * (1 + actions.ravel()) / 2), env.profile[0])
        yield Row("One step on Chicago Sketch", duration(step), f"Clarabel's projection: {duration(peer)}", step / peer)
        making = seconds(lambda path=path: gne_envs.parallel_env("distribution", network=path), 2)  # type: ignore[misc]
        yield Row("Making that env from its file", duration(making), f"one step: {duration(step)}", making / step)


def fleet_growth() -> Iterator[Row]:
    yield from growth('"ev_charging", n_vehicles=size', "vehicles", 2500)


print_table([roads, fleet, grid, city_steps, fleet_growth], arguments.names)
