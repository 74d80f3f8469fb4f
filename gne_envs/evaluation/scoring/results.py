"""The scores of some episodes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gne_envs.arrays import Array
from gne_envs.equilibrium import Gap, solve
from gne_envs.evaluation.scoring.statistics import bootstrap_interval
from gne_envs.games import Game
from gne_envs.viewers.text import percent, text_table

SCORES = ("relative_gap", "gap", "violation", "distance")
_BULLY_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Recording:
    """Episodes that were played together, and so in the same games."""

    games: Sequence[Game]  # at each recorded round
    profiles: Array  # (episodes, points, n)
    average: Array  # (episodes, n): the mean play over the second half
    average_game: Game  # under drift, the mean of the games over those rounds
    diverged: Array  # (episodes,)
    messages: Array  # (points,)
    seconds: Array  # (points,): the policies' time for each episode
    late_games: Sequence[Game]
    late_profiles: Array
    late_weights: Array
    cumulative_violation: Array


class Evaluation:
    """Means over episodes, at the last round unless a field says otherwise. Each is computed on first use.

    Diverged episodes are marked, and count in every mean with the last point that they played.
    """

    def __init__(self, rounds: Array, recordings: Sequence[Recording]) -> None:
        self.rounds, self._recordings = rounds, recordings
        self.agents = recordings[0].games[0].agents
        self.diverged_episodes = np.concatenate([recording.diverged for recording in recordings])
        self.profiles = [x for recording in recordings for x in recording.profiles[:, -1]]  # the last of each episode
        self.messages = np.mean([recording.messages for recording in recordings], axis=0)
        self.seconds = np.mean([recording.seconds for recording in recordings], axis=0)

    @cached_property
    def _last(self) -> list[Gap]:
        gaps = [Gap(recording.games[-1], recording.profiles[:, -1]) for recording in self._recordings]
        game, size = gaps[0].game, np.abs(gaps[0].equilibrium.x).max()
        if (game.upper - game.lower).max() > 1e3 * size > 1e-6:
            warnings.warn(
                "The bounds are over 1,000 times the size of x*, so float32 actions cannot play it closely, and "
                "that puts a floor under the gap. Choose tighter bounds.",
                stacklevel=2,
            )
        return gaps

    @cached_property
    def _averaged(self) -> list[Gap]:
        return [Gap(recording.average_game, recording.average) for recording in self._recordings]

    @cached_property
    def _late(self) -> Array:
        return np.concatenate(
            [
                np.block([gap.relative_gap for gap in _gaps(each.late_games, each.late_profiles)]) @ each.late_weights
                for each in self._recordings
            ]
        )

    def by_episode(self, score: str) -> Array:
        """A field of the gap for each episode, or "late_gap", "averaged_gap", "cumulative_violation" or "payoff"."""
        if score == "late_gap":
            return self._late.copy()
        if score == "cumulative_violation":
            return np.concatenate([recording.cumulative_violation for recording in self._recordings])
        if score == "averaged_gap":
            return np.concatenate([gap.relative_gap for gap in self._averaged])
        return np.concatenate(
            [-gap.game.costs(gap.x) if score == "payoff" else getattr(gap, score) for gap in self._last]
        )

    @property
    def diverged(self) -> bool:
        return bool(self.diverged_episodes.any())

    @property
    def relative_gap(self) -> float:
        return float(self.by_episode("relative_gap").mean())

    @property
    def gap(self) -> float:
        return float(self.by_episode("gap").mean())

    @property
    def violation(self) -> float:
        return float(self.by_episode("violation").mean())

    @property
    def distance(self) -> float:
        return float(self.by_episode("distance").mean())

    @property
    def nash_conv(self) -> float:
        return float(self.by_episode("nash_conv").mean())

    @property
    def averaged_gap(self) -> float:
        """The relative gap of the play averaged over the second half of the episode."""
        return float(self.by_episode("averaged_gap").mean())

    @property
    def late_gap(self) -> float:
        """The mean relative gap over the last tenth of the rounds."""
        return float(self.by_episode("late_gap").mean())

    @property
    def cumulative_violation(self) -> float:
        """The sum over rounds of `violation`."""
        return float(self.by_episode("cumulative_violation").mean())

    def interval(self, score: str) -> tuple[float, float]:
        """The 95% bootstrap interval of one score's mean over episodes."""
        return bootstrap_interval(self.by_episode(score))

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% bootstrap intervals of the means over episodes."""
        return {score: self.interval(score) for score in (*SCORES, "averaged_gap", "late_gap", "cumulative_violation")}

    @cached_property
    def curves(self) -> dict[str, Array]:
        """Each score as (episodes, points), at the rounds in `rounds`."""
        gaps = [_gaps(recording.games, recording.profiles) for recording in self._recordings]
        return {score: np.block([[getattr(gap, score) for gap in row] for row in gaps]) for score in SCORES}

    def _by_agent(self, values: Sequence[Array]) -> dict[str, float]:
        return dict(zip(self.agents, np.concatenate(values).mean(axis=0).tolist(), strict=True))

    @property
    def regret(self) -> dict[str, float]:
        return self._by_agent([self.by_episode("regret")])

    @property
    def payoff(self) -> dict[str, float]:
        """Minus each agent's expected cost, before any price or penalty."""
        return self._by_agent([self.by_episode("payoff")])

    @property
    def equilibrium_payoff(self) -> dict[str, float]:
        return self._by_agent([np.tile(-gap.equilibrium.costs, (len(gap.x), 1)) for gap in self._last])

    @property
    def capacity_used(self) -> dict[str, float]:
        """The worth, at the equilibrium prices, of each agent's use of the shared rows over the second half."""
        return self._by_agent([_worth_used(gap.game, gap.x) for gap in self._averaged])

    @property
    def equilibrium_capacity_used(self) -> dict[str, float]:
        return self._by_agent([_worth_used(gap.game, gap.equilibrium.x + 0 * gap.x) for gap in self._averaged])

    @property
    def bullies(self) -> list[str]:
        """Agents that used and earned over 10% more than at x* in the second half, at the others' expense."""
        earned = self._by_agent([-gap.game.costs(gap.x) for gap in self._averaged])
        verdict = np.ones(len(self.agents), dtype=bool)
        deserved = self._by_agent([np.tile(-gap.equilibrium.costs, (len(gap.x), 1)) for gap in self._averaged])
        for actual, fair in [(earned, deserved), (self.capacity_used, self.equilibrium_capacity_used)]:
            due = np.array(list(fair.values()))
            extra = np.array(list(actual.values())) - due
            verdict &= (extra > _BULLY_MARGIN * np.maximum(np.abs(due), np.abs(due).mean())) & (extra.sum() - extra < 0)
        return [agent for agent, is_bully in zip(self.agents, verdict, strict=True) if is_bully]

    def agent_table(self) -> str:
        columns = [
            self.regret,
            self.payoff,
            self.equilibrium_payoff,
            self.capacity_used,
            self.equilibrium_capacity_used,
        ]
        bullies = self.bullies
        rows = [
            [agent, *(f"{column[agent]:.4g}" for column in columns), "bullies" if agent in bullies else ""]
            for agent in self.agents
        ]
        return text_table(["agent", "regret", "payoff", "at x*", "capacity used", "at x*", ""], rows)

    def __repr__(self) -> str:
        low, high = self.interval("relative_gap")
        diverged = f", {self.diverged_episodes.sum()} diverged" if self.diverged else ""
        return (
            f"Evaluation(relative gap {percent(self.relative_gap)} [{percent(low)}, {percent(high)}], violation "
            f"{self.violation:.3g}, distance {self.distance:.3g}, at round {self.rounds[-1]} "
            f"of {len(self.profiles)} episodes{diverged})"
        )


def _gaps(games: Sequence[Game], profiles: Array) -> list[Gap]:
    if games[0] is games[-1]:
        return [Gap(games[0], profiles)]
    return [Gap(game, profiles[:, [point]]) for point, game in enumerate(games)]


def _worth_used(game: Game, x: Array) -> Array:
    return game.rows.bill(x, solve(game).multipliers)
