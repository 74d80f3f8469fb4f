"""Scores over whole episodes, against loops written by hand."""

import numpy as np
import pytest

import gne_envs
from gne_envs.evaluation.scoring.late import late_rounds


def played_by_hand(name, env, seed):
    policy, played = gne_envs.baselines.make(name, env), []
    observations, _ = env.reset(seed=seed)
    policy.reset(seed)
    while env.agents:
        observations = env.step(policy(observations))[0]
        played.append((env.game, env.profile))
    return played


@pytest.mark.parametrize("drift", [0, 0.02])
def test_late_gap_and_cumulative_violation_match_a_loop(drift):
    env = gne_envs.parallel_env("river_basin", max_cycles=25, drift=drift)
    result = gne_envs.evaluate("sfb", env, seed=[3, 4])
    gaps = [gne_envs.equilibrium_gap(game, x) for game, x in played_by_hand("sfb", env, 4)]
    assert result.by_episode("late_gap")[1] == pytest.approx(np.mean([gap.relative_gap for gap in gaps[-3:]]))
    assert result.by_episode("cumulative_violation")[1] == pytest.approx(sum(gap.violation for gap in gaps))
    assert result.intervals["late_gap"][0] <= result.late_gap <= result.intervals["late_gap"][1]


def test_a_long_episode_keeps_few_late_rounds_and_is_not_fooled_by_cycles():
    rounds, weights = late_rounds(gne_envs.games.make("harker"), 10**7)
    assert len(rounds) == 1000 and rounds.min() > 9 * 10**6 and rounds.max() <= 10**7
    assert weights @ (rounds % 2) == pytest.approx(0.5, abs=0.05)
