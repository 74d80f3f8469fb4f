"""The built-in games by name."""

import copy
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gne_envs.atomic import PathLike
from gne_envs.errors import GameError, UnknownNameError, keywords_of, require_known
from gne_envs.games.builtin import (
    assembly,
    classics,
    cournot,
    cournot_demand,
    cournot_power,
    distribution,
    robot_coverage,
    robot_placement,
)
from gne_envs.games.parts.base import Game, Origin, Padding
from gne_envs.games.readers.link_table import LINK_COLUMNS, read_links
from gne_envs.games.readers.roads import is_road_table, read_network
from gne_envs.games.readers.tables import Dialect, find_header, read_text

GENERATORS: dict[str, Callable[..., tuple[Game, Padding]]] = {
    "cournot": cournot.generate,
    "robot_placement": robot_placement.generate,
    "assembly": assembly.generate,
    "cournot_power": cournot_power.generate,
    "cournot_demand": cournot_demand.generate,
    "distribution": distribution.generate,
    "robot_coverage": robot_coverage.generate,
    "harker": classics.harker,
    "river_basin": classics.river_basin,
}
FILE_OPTIONS = {"cournot": "links", "distribution": "network"}
VERSION = 0
# Training draws its instances from here up, far from any that a person would number for evaluation.
FIRST_TRAINING_INSTANCE = 2**40


def names() -> list[str]:
    return list(GENERATORS)


def bare_name(name: str) -> str:
    """The name without the namespace and version of an id such as gne/cournot-v0."""
    bare, version = re.fullmatch(r"(?:gne/)?(.*?)(?:[-_]v(\d+))?", str(name), re.DOTALL).groups()  # type: ignore[union-attr]
    require_known(bare, GENERATORS, "game")
    if version is not None and int(version) != VERSION:
        raise UnknownNameError(f"There is no version {version} of {bare!r}. Did you mean '{bare}-v{VERSION}'?")
    return bare


def game_of_table(path: PathLike) -> str:
    """The built-in game that a table describes, going by its header."""
    for encoding in (None, "latin-1"):  # headers are ASCII, so any code page will do
        try:
            lines = read_text(path, encoding).split("\n")
        except (GameError, OSError):
            continue  # the game's own reader will say what is wrong
        return "distribution" if is_road_table(lines) and not find_header(lines, LINK_COLUMNS, {}) else "cournot"
    return "cournot"


def options_of(name: str) -> list[str]:
    name = bare_name(name)
    return keywords_of(GENERATORS[name]) + (["encoding", "decimal"] if name in FILE_OPTIONS else [])


def make(name: str, **options: Any) -> Game:
    """A built-in game. `instance` seeds its parameters, and `noise` scales its randomness."""
    name = bare_name(name)
    for key in options:
        require_known(key, options_of(name), f"option of {name}")
    options = _with_files_read(options)
    game, padding = GENERATORS[name](**options)
    if options.get("graph") is not None:
        options["graph"] = game.edges
    return game.labelled(Origin(name, copy.deepcopy(options)), padding)


def _with_files_read(options: dict[str, Any]) -> dict[str, Any]:
    """The options as plain data, so that a game can be saved and redrawn without the user's files."""
    dialect = Dialect(options.pop("encoding", None), options.pop("decimal", None))
    if isinstance(options.get("links"), str | os.PathLike):
        return read_links(options.pop("links"), dialect) | options
    if options.get("network") is not None and not isinstance(options["network"], dict):
        return options | {"network": read_network(options["network"], dialect)._asdict()}
    return options


def redraw(game: Game, rng: np.random.Generator, *, same_layout: bool = False) -> Game:
    """A training instance of the same built-in game, at the same size."""
    if game.origin is None:
        raise ValueError("Only a game from games.make has other instances to draw.")
    options = dict(game.origin.options)
    if same_layout and options.get("layout") is None:
        options["layout"] = options.get("instance", 0)
    return make(game.origin.name, **options | {"instance": int(rng.integers(FIRST_TRAINING_INSTANCE, 2**62))})
