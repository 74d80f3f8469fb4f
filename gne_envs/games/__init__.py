"""The games' mathematics. Nothing here knows of environments or learning."""

import os
from typing import TYPE_CHECKING, Any

from gne_envs.errors import GameError, InfeasibleError
from gne_envs.games.base import Game, Sample
from gne_envs.games.custom import CustomGame
from gne_envs.games.files import load, save
from gne_envs.games.quadratic import QuadraticGame
from gne_envs.games.registry import make, names
from gne_envs.games.sets import Ball, Box, Polytope

if TYPE_CHECKING:
    from gne_envs.evaluation.checkup import Checkup

__all__ = [
    "Ball",
    "Box",
    "CustomGame",
    "Game",
    "GameError",
    "InfeasibleError",
    "Polytope",
    "QuadraticGame",
    "Sample",
    "check",
    "load",
    "make",
    "names",
    "resolve",
    "save",
]

GameLike = Game | str | os.PathLike[str]


def resolve(game: GameLike, **options: Any) -> Game:
    """A game from itself, its name, a game file, a CSV table of Cournot links or a TNTP road network."""
    if isinstance(game, Game):
        if options:
            raise TypeError(f"The game is already made, so it takes no options; got {', '.join(options)}.")
        return game
    if not isinstance(game, str | os.PathLike):
        raise TypeError(f"Expected a game, its name or its file, not {game!r}.")
    suffix = os.path.splitext(game)[1].lower()
    if suffix == ".csv":
        return make("cournot", links=game, **options)
    if suffix == ".tntp":
        return make("distribution", network=game, **options)
    return resolve(load(game), **options) if suffix else make(str(game), **options)


def check(game: GameLike) -> "Checkup":
    """Report on feasibility, convexity, monotonicity, the constants, and which baselines fit."""
    # The report draws on the layers above this one, so they are loaded only when it is asked for.
    from gne_envs.evaluation.checkup import check_up

    return check_up(resolve(game))
