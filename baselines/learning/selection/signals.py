"""What the selector reads from ordinary play. It spends no round on it, and never sees x* or the gap."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gne_envs.arrays import Array
from gne_envs.baselines.core.frame import Answer
from gne_envs.games import Game

# Two windows beside the last block: each is this share of the rounds so far, up to this many.
_NAMES = ("block", "recent", "long")
_WINDOWS = ((0.45, 150), (0.75, 400))
_SETTLED = 600  # rounds, past which the windows are full and the time says nothing more
_SHARES = (1e-3, 1e4)  # the least and the most of the whole that a part is told apart at
_PARTS = (
    *("gradient_noise", "reading_noise", "x_jitter", "x_spread", "use_jitter", "use_spread"),
    *("price_jitter", "price_spread", "price", "overuse"),
    *(f"{window}_{part}" for window in _NAMES for part in ("force", "imbalance", "travel", "price_travel")),
)
SIGNALS = (*_PARTS, "residual", "rounds", "decisions", "stiffness", "reach", "smooth")


class Progress(NamedTuple):
    """What a block's play shows. Each field but `samples` is (runs,), in units of about 1."""

    samples: int
    residual: Array  # of the KKT conditions
    noise: Array  # the deviation of one sample of the gradient
    violation: Array


class Channels(NamedTuple):
    x: Array  # (runs, n)
    gradient: Array
    multipliers: Array  # (runs, rows)
    use: Array  # the rows' residuals, worked out from the decisions
    offset: Array  # the readings less `use`. So b cancels from their sum, and no node needs it


class Block(NamedTuple):
    rounds: int
    mean: Channels
    variance: Channels
    jitter: Channels  # half the mean square change in one round, which is the variance of white noise


class Monitor:
    """Keeps the moments of recent blocks, and turns them into sizes that have no units."""

    def __init__(self, game: Game) -> None:
        self._game, self.rounds = game, 0
        self.blocks: deque[Block] = deque()
        self._cuts = np.cumsum([game.n, game.n, game.rows.count, game.rows.count])
        self._count = 0

    def hear(self, answer: Answer, multipliers: Array) -> None:
        rows = self._game.rows
        use = rows.residual(answer.x)
        now = np.concatenate([answer.x, answer.gradient, multipliers, use, rows.mean_by_row(answer.residual) - use], 1)
        if not self._count:
            self._first, self._last, self._sums = now, now, np.zeros((3, *now.shape))
        # Measured from the block's first round, a small variance is not lost in a large mean.
        moved = now - self._first
        self._sums[0] += moved
        self._sums[1] += moved * moved
        self._sums[2] += (now - self._last) ** 2
        self._last, self._count = now, self._count + 1

    def end_block(self) -> None:
        count, self._count = self._count, 0
        moved, square, change = self._sums / count
        moments = (self._first + moved, np.maximum(square - moved**2, 0), change * count / max(count - 1, 1) / 2)
        self.blocks.append(Block(count, *(Channels(*np.split(part, self._cuts, axis=1)) for part in moments)))
        self.rounds += count
        while len(self.blocks) > 2 and sum(block.rounds for block in list(self.blocks)[2:]) >= _WINDOWS[-1][1]:
            self.blocks.popleft()

    def read(self, project: Callable[[Array], Array], held: Array | None) -> tuple[Progress, Array]:
        """Progress over the last block, and the logarithms of SIGNALS: (runs, signals). Held seats are left out."""
        game, last = self._game, self.blocks[-1]
        rows, scales = game.rows, game.scales
        ours = np.ones(game.n) if held is None else 1.0 * ~held
        curvature, prices = scales.curvature, np.abs(last.mean.multipliers)

        # Every part is first a cost: what it would add to the gap, with the multipliers in hand for λ*.
        def of_decisions(squares: Array) -> Array:
            return curvature / 2 * squares @ ours

        def of_prices(squares: Array) -> Array:
            return squares @ scales.row_norm**2 / (2 * curvature)

        def of_rows(residual: Array) -> Array:
            return (prices * np.abs(residual)).sum(axis=1)

        windows = [self._window(rounds) for rounds in (1, *(min(s * self.rounds, most) for s, most in _WINDOWS))]
        offset = windows[-1][0].offset
        worth = {
            "gradient_noise": of_decisions(last.jitter.gradient) / curvature**2,
            "reading_noise": of_rows(np.sqrt(last.jitter.offset)),
            "x_jitter": of_decisions(last.jitter.x),
            "x_spread": of_decisions(last.variance.x),
            "use_jitter": of_rows(np.sqrt(last.jitter.use)),
            "use_spread": of_rows(np.sqrt(last.variance.use)),
            "price_jitter": of_prices(last.jitter.multipliers),
            "price_spread": of_prices(last.variance.multipliers),
            "price": of_prices(prices**2),
            "overuse": curvature / 2 * ((rows.excess(last.mean.use + offset) / scales.row_norm) ** 2).sum(axis=1),
        }
        for length, (mean, before) in zip(_NAMES, windows, strict=True):
            force = mean.gradient + rows.pull(mean.x, mean.multipliers)
            worth[f"{length}_force"] = of_decisions((mean.x - project(mean.x - force / curvature)) ** 2)
            worth[f"{length}_imbalance"] = of_rows(mean.use + offset)
            worth[f"{length}_travel"] = of_decisions((last.mean.x - before.x) ** 2)
            worth[f"{length}_price_travel"] = of_prices((last.mean.multipliers - before.multipliers) ** 2)
        imbalance = np.hypot(worth["block_imbalance"], worth["use_spread"])
        total = worth["block_force"] + worth["x_spread"] + worth["overuse"] + imbalance
        unit = scales.gradient * scales.span.sum()
        progress = Progress(
            samples=self.rounds,
            residual=total / unit,
            noise=np.sqrt(last.jitter.gradient @ ours / max(ours.sum(), 1)) / scales.gradient,
            violation=rows.violation((last.mean.use + offset) / scales.row),
        )
        parts = np.column_stack([worth[name] for name in _PARTS]) / (total + 1e-12 * unit)[:, None]
        common = [
            min(self.rounds, _SETTLED),
            max(ours.sum(), 1),
            game.constants.lipschitz / curvature + _SHARES[0],
            curvature * np.median(scales.span) / scales.gradient,
            1 + 9 * game.smooth,
        ]
        sizes = [np.minimum(parts, _SHARES[1]) + _SHARES[0], progress.residual + 1e-6, np.tile(common, (len(total), 1))]
        return progress, np.log10(np.column_stack(sizes))

    def _window(self, rounds: float) -> tuple[Channels, Channels]:
        """The means over the fewest last blocks that hold this many rounds, and over the block before them."""
        blocks = list(self.blocks)[::-1]
        count = int(np.searchsorted(np.cumsum([block.rounds for block in blocks]), rounds)) + 1
        return _pooled(blocks[:count]), blocks[min(count, len(blocks) - 1)].mean


def _pooled(blocks: Sequence[Block]) -> Channels:
    total = sum(block.rounds for block in blocks)
    weighted = ([block.rounds / total * part for part in block.mean] for block in blocks)
    return Channels._make(map(sum, zip(*weighted, strict=True)))
