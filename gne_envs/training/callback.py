"""Logging the equilibrium gap while a model trains."""

from collections.abc import Callable, Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from gne_envs.evaluation import Evaluation, SeatRow, evaluate, evaluate_seat

_SEAT_SCORES = ("episode_return", "external_regret", "payoff", "priced_payoff", "others_payoff", "violation")


class GapCallback(BaseCallback):
    """Scores the model in `env` every so many steps and at the end: gne/relative_gap, gne/violation and gne/distance.

    gne/hides_violation is 1 where the gap leaves out a broken row. `env` is anything that `evaluate` takes, and by
    default a copy of the one that the model trains in. Any other env is reset, so it must not be in use.

    `holders` maps the model to what `evaluate` should play, such as `lambda model: {seat: model, "*": "sfb"}`.

    With a `seat`, the model holds that seat against each of `opponents`, by default the scenarios. The means of the
    seat's own scores are logged under seat/, and the table's scores are those against the first.
    """

    def __init__(
        self,
        env: Any = None,
        every: int = 50_000,
        episodes: int = 4,
        holders: Callable[[Any], Any] | None = None,
        *,
        seat: str | None = None,
        opponents: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        self._env, self._every, self._episodes, self._holders = env, every, episodes, holders
        self._seat, self._opponents = seat, opponents
        self.seat_history: list[tuple[int, SeatRow]] = []
        self.history: list[tuple[int, Evaluation]] = []

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        self.score()

    def _on_training_end(self) -> None:
        self.score(now=True)
        self.logger.dump(self.model.num_timesteps)

    def score(self, *, now: bool = False) -> None:
        """Score the model if that is due."""
        steps = self.model.num_timesteps
        if not now and self.history and steps < self.history[-1][0] + self._every:
            return
        policy = self._holders(self.model) if self._holders else self.model
        env = self.training_env if self._env is None else self._env
        if self._seat is None:
            result = evaluate(policy, env, self._episodes, points=1)
        else:
            seated = evaluate_seat(policy, env, self._seat, self._episodes, scenarios=self._opponents, references=())
            result = next(iter(seated.evaluations.values()))
            self.seat_history.append((steps, seated["mean"]))
            for score in _SEAT_SCORES:
                self.logger.record(f"seat/{score}", getattr(seated["mean"], score))
        self.history.append((steps, result))
        for score in ("relative_gap", "violation", "distance", "hides_violation"):
            self.logger.record(f"gne/{score}", float(getattr(result, score)))
