"""The equilibrium gap in an environment's infos."""

from typing import Any, TypeVar

from gne_envs.arrays import Array
from gne_envs.baselines.drivers.policy import view_of
from gne_envs.equilibrium import Gap
from gne_envs.games import Game

Env = TypeVar("Env")


def _gap_report(game: Game, x: Array) -> dict[str, Array]:
    gap = Gap(game, x)
    return {"gap": gap.gap, "relative_gap": gap.relative_gap}


def with_gap(env: Env) -> Env:
    """Make any of our envs add "gap" and "relative_gap" to its infos, from its next reset or step, and return it.

    The numbers are for logging. They come from x*, so a learner that reads them is cheating.
    """
    inner: Any = getattr(env, "unwrapped", env)
    for game_env in getattr(inner, "game_envs", [inner]):
        reports = view_of(game_env).core.reports
        if _gap_report not in reports:
            reports.append(_gap_report)
    return env
