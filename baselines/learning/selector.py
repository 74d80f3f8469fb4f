"""A contextual bandit that chooses among baselines as it goes.

Source: Yin, "Distributed GNEP Algorithms without Multiplier Sharing", Algorithm 6.11, which chooses among
active-learning strategies. The arms, the context and the reward here are ours.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gne_envs.arrays import Array
from gne_envs.baselines.core import assumptions, lookup
from gne_envs.baselines.core.assumptions import Needs
from gne_envs.baselines.core.frame import Answer, Method, Query, RoundByRound
from gne_envs.baselines.learning.bandits import Bandit, DiscountedLinUCB, Exp3, SlidingWindowLinUCB
from gne_envs.errors import require_known, whole

DEFAULT_ARMS = ("private_fb", "private_forward", "vs_pgr", "atp", "sfb")
_EXPLORATION = 0.6
_PROBE_SHARE = 0.2


class Progress(NamedTuple):
    """What a probe finds, from fresh samples alone. Each field but `samples` is (runs,), in units of about 1."""

    samples: int
    residual: Array  # of the KKT conditions
    noise: Array  # the deviation of one sample of the gradient
    violation: Array


class Pull(NamedTuple):
    samples: int
    arm: Array
    predicted: Array
    received: Array


def default_context(progress: Progress) -> Array:
    """(runs, features)"""
    sizes = np.log10(np.column_stack([progress.residual, progress.noise, progress.violation]) + 1e-4) / 4
    return np.column_stack([np.ones(len(sizes)), np.full(len(sizes), np.log10(progress.samples) / 3), sizes + 0.5])


def relative_fall(before: Progress, after: Progress) -> Array:
    """The fall of the residual over the larger of its two values: from −1 to 1."""
    return (before.residual - after.residual) / np.maximum(np.maximum(before.residual, after.residual), 1e-300)


def default_block(samples: int) -> int:
    """20 rounds at first, then 100 from round 100, 1,000 from round 1,000, and so on."""
    return max(20, 10 ** (len(str(samples)) - 1))


class Selector(Method):
    """In each block of rounds one arm plays, from the decisions and multipliers that the last one handed over.

    A block ends with a probe, which plays the mean of the arm's later iterates and estimates its KKT residual from
    fresh samples. They count against the budget. The reward is the residual's relative fall. The selector's own
    answer, `x`, is the mean of the probed points, with the weights (round / residual)².

    It plays that answer for one round between blocks. So its play is best as a block ends, and within a block it is
    that of the arm.

    The selector is central, since it reads all nodes' probes, but it never sees x* or the gap.
    """

    needs: Needs = (assumptions.cocoercive,)
    converges = None
    _chosen: Array  # (runs,): the arm of this block
    _last: tuple[Array, Array]  # its latest decisions and multipliers
    _probe: list[Array]  # sums of the gradient, its square and the residuals

    def configure(
        self,
        *,
        arms: Sequence[str | tuple[str, dict[str, Any]]] | None = None,
        bandit: str | Callable[[int, int, int], Bandit] = "sliding_window",
        context: Callable[[Progress], Array] = default_context,
        reward: Callable[[Progress, Progress], Array] = relative_fall,
        block: int | Callable[[int], int] = default_block,
    ) -> None:
        """An arm is a baseline's name, or a name and its options. By default: those of DEFAULT_ARMS that fit the game.

        `bandit` is "sliding_window", "discounted", "exp3", "uniform", or a function of (arms, features, runs).
        """
        if arms is None:
            arms = [name for name in DEFAULT_ARMS if lookup.supports(name, self.game)]
        chosen = [(arm, {}) if isinstance(arm, str) else arm for arm in ([arms] if isinstance(arms, str) else arms)]
        whole("The number of arms", len(chosen))
        for name, options in chosen:
            if name in ("equilibrium", "selector"):
                raise ValueError(f"{name} cannot be an arm of the selector.")
            lookup.require_fit(name, self.game, options)
        self.arm_names = [name + "".join(f", {k}={v}" for k, v in options.items()) for name, options in chosen]
        self.arms = [lookup.build(name, self.game, self._held_at, self.rng, options) for name, options in chosen]
        self._context, self._reward, self._block = context, reward, block
        trial = context(Progress(1, *np.ones((3, self.runs))))
        if not isinstance(trial, np.ndarray) or trial.ndim != 2 or len(trial) != self.runs:
            raise ValueError("context must return an array of shape (runs, features), as np.column_stack gives.")
        features = trial.shape[1]
        self.bandit = (bandit if callable(bandit) else self._named_bandit(bandit))(len(chosen), features, self.runs)
        self.pulls: list[Pull] = []

    def _named_bandit(self, name: str) -> Callable[[int, int, int], Bandit]:
        linear: dict[str, Any] = {"exploration": _EXPLORATION}
        makers: dict[str, Callable[[int, int, int], Bandit]] = {
            "sliding_window": lambda arms, features, runs: SlidingWindowLinUCB(arms, features, runs=runs, **linear),
            "discounted": lambda arms, features, runs: DiscountedLinUCB(arms, features, runs=runs, **linear),
            "exp3": lambda arms, _, runs: Exp3(arms, self.rng, runs=runs, reward_range=(-1, 1)),
            "uniform": lambda arms, _, runs: Exp3(arms, self.rng, runs=runs, gamma=1),
        }
        require_known(name, makers, "bandit")
        return makers[name]

    def begin(self, x: Array, multipliers: Array) -> None:
        super().begin(x, multipliers)
        self._progress: Progress | None = None
        self._block_start, self._probe_from, self._probe_end = 0, 0, 2
        self._blended, self._weight = (x, multipliers), np.zeros((self.runs, 1))
        self._last, self._chosen = (x, self.multipliers), np.full(self.runs, -1)
        self._clear_probe()

    def pin(self, held: Array, played: Array) -> None:
        super().pin(held, played)
        for arm in self.arms:
            arm.pin(held, played)

    def ask(self) -> Query:
        if self._block_start <= self.iteration < self._probe_from:
            return Query(self._of_chosen([feed.query.x for feed in self._feeds]))
        return Query(self.x)

    def _of_chosen(self, by_arm: list[Array]) -> Array:
        return np.array(by_arm)[self._chosen, np.arange(self.runs)]

    def tell(self, answer: Answer) -> None:
        self.iteration += 1
        if self._block_start < self.iteration <= self._probe_from:
            self._play(answer)
            return
        self.count_decisions()
        if self.iteration > self._probe_from:
            parts = [answer.gradient, answer.gradient**2, answer.residual]
            self._probe = [total + part for total, part in zip(self._probe, parts, strict=True)]
        if self.iteration == self._probe_end:
            self._end_block()

    def _play(self, answer: Answer) -> None:
        # Runs choose apart, so every arm hears every round. Only a run's chosen arm is read, and the rest are reset.
        for index, feed in enumerate(self._feeds):
            before = feed.method.messages
            feed.hear(answer)
            self.sent["arms"] += round((feed.method.messages - before) * np.mean(self._chosen == index))
        x = self._of_chosen([feed.query.x for feed in self._feeds])
        multipliers = self._of_chosen([arm.multipliers for arm in self.arms])
        is_sound = np.isfinite(np.concatenate([x, multipliers], axis=1)).all(axis=1, keepdims=True)
        x, multipliers = self._last = np.where(is_sound, x, self.x), np.where(is_sound, multipliers, self.multipliers)
        # The mean forgets the block's first rounds, in which the arm is still on its way.
        weight = 2 / (self.iteration - self._block_start + 1)
        self.x = self.x + weight * (x - self.x)
        self.prices = self.prices + weight * (multipliers[:, self.rows.stake_row] - self.prices)

    def _clear_probe(self) -> None:
        self._probe = [np.zeros_like(self.x), np.zeros_like(self.x), np.zeros_like(self.prices)]

    def _measure(self) -> Progress:
        """The residual weighs stationarity and the rows as the gap would, with the multipliers in hand for λ*."""
        rows, scales, prices = self.rows, self.game.scales, self.multipliers
        gradient, square, residual = (total / (self._probe_end - self._probe_from) for total in self._probe)
        residual = rows.mean_by_row(residual)
        x = self.pinned(self.x)
        move = x - self.project(x - (gradient + rows.pull(x, prices)) / scales.curvature)
        excess = rows.excess(residual) / scales.row_norm
        squares = (move**2).sum(axis=1) + (excess**2).sum(axis=1)
        worth = scales.curvature * squares / 2 + np.abs(prices * residual).sum(axis=1)
        return Progress(
            samples=self.iteration,
            residual=worth / (scales.gradient * scales.span.sum()),
            noise=np.sqrt(np.maximum(square - gradient**2, 0).mean(axis=1)) / scales.gradient,
            violation=rows.violation(residual / scales.row),
        )

    def _blend(self, progress: Progress) -> None:
        """Average this block's result into those before it. Later blocks and smaller residuals weigh more."""
        weight = (self.iteration / np.maximum(progress.residual, 1e-100)[:, None]) ** 2
        self._weight = self._weight + weight
        x, prices = self._blended
        self.x, self.prices = (
            x + weight / self._weight * (self.x - x),
            prices + weight / self._weight * (self.prices - prices),
        )
        self._blended = self.x, self.prices

    def _hand_over(self, chosen: Array) -> None:
        """Going on from a mean would slow the arms down. Only a new arm gets the block's mean multipliers, since
        the last ones of a penalty method are mostly noise."""
        x, multipliers = self._last
        multipliers = np.where((chosen == self._chosen)[:, None], multipliers, self.multipliers)
        for arm in self.arms:
            arm.resume(self.pinned(x), multipliers)
        self._chosen, self._feeds = chosen, [RoundByRound(arm, self.rng) for arm in self.arms]

    def _end_block(self) -> None:
        progress = self._measure()
        if self._progress is not None:
            context = self._context(self._progress)
            received = np.broadcast_to(self._reward(self._progress, progress), self.runs)
            predicted = self.bandit.predict(context)[np.arange(self.runs), self._chosen]
            self.pulls.append(Pull(self.iteration, self._chosen, predicted, received))
            self.bandit.update(self._chosen, context, received)
        self._progress = progress
        self._hand_over(self.bandit.choose(self._context(progress)))
        self._blend(progress)
        length = whole("block", self._block(self.iteration) if callable(self._block) else self._block, 8)
        # Blocks end on multiples of their length, unless that would leave next to nothing of this one.
        self._block_start, self._probe_end = self.iteration + 1, (self.iteration + length * 3 // 2) // length * length
        self._probe_from = self._probe_end - max(2, round(_PROBE_SHARE * length))
        self._clear_probe()

    def plot(self, path: Any) -> None:
        """Save a picture of the pulls, and of predicted against received reward."""
        from gne_envs.viewers.plots import plot_pulls

        if not self.pulls:
            raise ValueError("No block has ended yet, so there is nothing to plot.")
        samples, pulled, predicted, received = map(np.array, zip(*self.pulls, strict=True))
        plot_pulls(self.arm_names, samples, pulled, predicted, received, path)
