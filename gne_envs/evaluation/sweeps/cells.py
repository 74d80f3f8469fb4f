"""One cell of a sweep: one policy on one instance of one game, over all seeds."""

import hashlib
import json
import random
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gne_envs import baselines
from gne_envs.atomic import write_text
from gne_envs.baselines.drivers.direct import checkpoints
from gne_envs.envs import GameEnv, parallel_env
from gne_envs.equilibrium import Gap, solve
from gne_envs.errors import GameError, SolveError
from gne_envs.evaluation.scoring.episodes import evaluate
from gne_envs.evaluation.scoring.specs import load_policy, seating, with_files
from gne_envs.evaluation.sweeps.suite import LIMIT
from gne_envs.games import Game
from gne_envs.version import __version__

FORMAT_VERSION = 1
_LIMIT_STREAM = 8
_WARM_UP_ROUNDS = 3

Record = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """`config` holds all that decides the numbers, and names the cell's file."""

    config: dict[str, Any]
    folder: Path  # where the user's files and modules are

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.config, sort_keys=True).encode()).hexdigest()[:20]

    def env(self, rounds: int | None = None) -> GameEnv:
        config = self.config
        game = self.folder / config["game"] if Path(config["game"]).suffix else config["game"]
        instance = {} if config["instance"] is None else {"instance": config["instance"]}
        return parallel_env(game, **config["game_options"], **instance, max_cycles=rounds or config["rounds"])


def run_cell(cell: Cell) -> Record:
    config, env = cell.config, cell.env()
    with warnings.catch_warnings(action="ignore"):
        if config["policy"] == LIMIT:
            return _limit(env, config["seeds"], config["rounds"])
        # A user's policy that draws from the global generators must not depend on which worker runs it.
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        policy = load_policy(config["policy"], env, cell.folder)
        if seated := seating(policy, env):
            policy = {seated[0]: policy, "*": load_policy(seated[1], env)}
        elif isinstance(policy, str):
            options = with_files(config["policy_options"], cell.folder.joinpath)
            if "file" not in options and not (support := baselines.supports(policy, env.game)):
                return {"status": "skipped", "reason": support.reason}
            policy = (policy, options)
            # Compiling and finding the game's constants happen once, and are kept off the clock.
            evaluate(policy, env.game, 1, max_cycles=_WARM_UP_ROUNDS)
        result = evaluate(policy, env, seed=config["seeds"], points=config["points"])
        return {
            "status": "diverged" if result.diverged else "ok",
            "diverged": result.diverged_episodes.tolist(),
            "rounds": result.rounds.tolist(),
            "messages": result.messages.tolist(),
            "seconds": result.seconds.tolist(),
            **{score: result.curves[score].tolist() for score in ("relative_gap", "violation", "distance")},
            "averaged_gap": result.by_episode("averaged_gap").tolist(),
            **{score: getattr(result, score) for score in ("regret", "payoff", "equilibrium_payoff")},
        }


def statistical_limit(game: Game, draws: int, seed: int) -> float:
    """The relative gap of the exact equilibrium of the mean of that many draws, with the shared rows known exactly."""
    if game.kind == "custom":
        raise GameError("The mean of a custom game's draws is not a game that we can solve.")
    draw = game.draw(np.random.default_rng([_LIMIT_STREAM, seed, draws]), (), draws)
    return Gap(game, solve(game.realised(draw)).x).relative_gap


def _limit(env: GameEnv, seeds: list[int], rounds: int) -> Record:
    if env.core.options.drift:
        return {"status": "skipped", "reason": "The statistical limit is defined for a game that stands still."}
    reached, gaps = [], []
    for draws in checkpoints(rounds, [count for count in (10, 100, 1000, 10_000) if count < rounds]).tolist():
        try:
            gaps.append([statistical_limit(env.game, draws, seed) for seed in seeds])
            reached.append(draws)
        except (GameError, SolveError) as error:  # the mean of a few wild draws need not be a convex game
            if draws == rounds:
                return {"status": "skipped", "reason": f"The statistical limit is not defined here. {error}"}
    return {"status": "ok", "rounds": reached, "relative_gap": np.transpose(gaps).tolist()}


def write_record(path: Path, kind: str, record: Record) -> None:
    stamp = {"format": f"gne-envs {kind}", "version": FORMAT_VERSION, "package_version": __version__}
    write_text(path, json.dumps(stamp | record))


def read_record(path: Path, kind: str) -> Record | None:
    """None if the file is missing or damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("format") != f"gne-envs {kind}":
        return None
    if record.get("version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record.get('version')}, which this release cannot read. Upgrade gne-envs."
        )
    return record
