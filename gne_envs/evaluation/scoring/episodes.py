"""Playing episodes and recording them. Scoring comes later, off the clock."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from pettingzoo import AECEnv, ParallelEnv

from gne_envs.baselines.drivers.direct import checkpoints
from gne_envs.baselines.drivers.lineup import Lineup, takes_batches
from gne_envs.baselines.drivers.policy import view_of
from gne_envs.envs import GameEnv, GameVectorEnv
from gne_envs.envs.factories import split_options
from gne_envs.errors import whole
from gne_envs.evaluation.scoring.late import late_rounds
from gne_envs.evaluation.scoring.results import Evaluation, Recording
from gne_envs.games import Game


def evaluate(
    policy: Any,
    env: Any = "cournot",
    episodes: int = 10,
    seed: int | Sequence[int] = 0,
    *,
    points: int | Iterable[int] = 30,
    **options: Any,
) -> Evaluation:
    """Play a policy for some episodes, and score it against the equilibrium.

    `policy` is a baseline's name, a (name, options) pair, a policy, an agent's file, a Stable-Baselines3 model, a
    function from observations to actions, or a dict from agent to any of these with "*" for the rest.

    `env` is an environment, or a game to make one from with `options`. A list of seeds gives one episode for each.
    `points` says at which rounds the curves are recorded.
    """
    if isinstance(seed, Iterable):
        seeds = list(seed)
    else:
        seeds = np.random.SeedSequence(whole("seed", seed, 0)).generate_state(whole("episodes", episodes)).tolist()
    env = _playable(policy, env, len(seeds), options)
    core, lineup = view_of(env).core, Lineup(policy, env)
    # Copies share one drawn instance, so under `randomize` they would not be independent episodes.
    rounds, width = checkpoints(core.max_cycles, points), 1 if core.options.randomize else core.num_envs
    batches = [seeds[first : first + width] for first in range(0, len(seeds), width)]
    return Evaluation(rounds, [_record(lineup, env, batch, rounds) for batch in batches])


def _playable(policy: Any, env: Any, episodes: int, options: dict[str, Any]) -> Any:
    """The env to play in. Where nobody could tell the difference, all episodes run as one batch."""
    if not hasattr(env, "unwrapped"):
        env = GameEnv(*split_options(env, options))
    elif options:
        raise TypeError(f"The env is already made, so it takes no options; got {', '.join(options)}.")
    elif isinstance(env, AECEnv):
        env = getattr(env, "env", env)
    if not isinstance(env, ParallelEnv) and not isinstance(view_of(env), GameVectorEnv):
        raise TypeError(
            "evaluate needs a parallel or vector env. To score one seat, pass {seat: policy, '*': opponents}."
        )
    core = view_of(env).core
    if type(env) is not GameEnv or not takes_batches(policy) or core.options.randomize or not core.options.pad:
        return env
    batched = GameVectorEnv(core.base_game, core.options, episodes, AutoresetMode.DISABLED)
    batched.max_cycles = core.max_cycles
    return batched


def _record(lineup: Lineup, env: Any, seeds: list[int], rounds: np.ndarray) -> Recording:
    view = view_of(env)
    core, by_dict, count = view.core, isinstance(view, GameEnv), len(seeds)
    all_seeds = seeds + seeds[-1:] * (core.num_envs - count)
    observations, _ = env.reset(seed=all_seeds[0] if by_dict else all_seeds)
    lineup.reset(all_seeds[0] if by_dict else all_seeds)
    broken, total = np.zeros(core.num_envs, dtype=bool), np.zeros_like(core.x)
    tilt, first_tilt = np.zeros(core.game.n), 0.0 if core.base_game.tilt is None else core.base_game.tilt
    games: list[Game] = []
    profiles, messages, seconds, spent = [], [], [], 0.0
    half, last = int(rounds[-1]) // 2, int(rounds[-1])
    late, weights = late_rounds(core.base_game, last, core.options.drift)
    is_late, late_games, late_profiles, violation = set(late.tolist()), [], [], np.zeros(count)
    for round_ in range(1, last + 1):
        began = time.perf_counter()
        actions = lineup.act(view.observation_array(observations)[None] if by_dict else observations)
        spent += time.perf_counter() - began
        broken |= ~np.isfinite(actions).all(axis=(1, 2))
        if broken.any():  # the episode is marked, and stands still from here on
            actions = np.where(broken[:, None, None], core.to_actions(core.x), actions)
        if round_ == last and not by_dict and view.autoreset_mode is AutoresetMode.SAME_STEP:
            core.step(actions)  # the view would reset over the last profile
        else:
            observations = env.step(view.action_dict(actions[0]) if by_dict else actions)[0]
        violation += core.game.rows.violation(core.game.rows.residual(core.x[:count]))
        if round_ in is_late:
            late_games.append(core.game)
            late_profiles.append(core.x[:count])
        if round_ > half:
            total += core.x
            tilt = tilt if core.game is core.base_game else tilt + core.game.tilt - first_tilt
        if round_ == rounds[len(games)]:
            games.append(core.game)
            profiles.append(core.x[:count])
            messages.append(sum(policy.messages * len(policy.seats) for policy in lineup.policies) / len(lineup.seats))
            seconds.append(spent / core.num_envs)
    diverged = np.any([broken, *(policy.diverged for policy in lineup.policies)], axis=0)
    average = total[:count] / (last - half)
    average_game = core.base_game.tilted(tilt / (last - half)) if core.options.drift else core.game
    return Recording(
        games,
        np.stack(profiles, axis=1),
        average,
        average_game,
        diverged[:count],
        np.array(messages),
        np.array(seconds),
        late_games,
        np.stack(late_profiles, axis=1),
        weights,
        violation,
    )
