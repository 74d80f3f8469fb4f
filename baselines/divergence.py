"""Telling a run that has diverged.

Projection keeps decisions bounded, so a step that is too large rarely overflows. More often the run bounces for
ever, which noise can also make it do. So a restless run is copied and continued without noise, off the record:
it has diverged if that does not calm it. A method that does not project has diverged only if it overflows.
"""

from collections import deque

import numpy as np

from gne_envs.arrays import Array
from gne_envs.baselines.frame import Answer, Method

_BLOW_UP = 1e8  # times the typical size
_BOUNCE = 0.01  # of a decision's span, in one step
_WILD_BOUNCE = 0.15  # counts even if it wanes, and on a nonsmooth game, where any step bounces a little
_REPLAY = 96


class Watch:
    def __init__(self, method: Method) -> None:
        self._method = method
        self._recent: deque[Array] = deque(maxlen=8)
        self._blown = np.zeros(method.runs, dtype=bool)

    def saw(self, point: Array) -> None:
        self._recent.append(point)

    def blown_up(self) -> Array:
        """(runs,): whether the state has ever been seen to overflow."""
        self._blown |= _is_huge(self._method)
        return self._blown

    def diverged(self) -> Array:
        method = self._method
        blown = self.blown_up()
        if method.converges is None or not method.projects or len(self._recent) < 2:
            return blown.copy()
        with np.errstate(all="ignore"):
            restless = _jumps(method, np.array(self._recent)).max(axis=0) > _BOUNCE
            stuck = method.overshoot() > 0.5
            suspect = (restless | stuck) & ~blown
            return blown | (suspect & _bounces_without_noise(method)) if suspect.any() else blown.copy()


def _is_huge(method: Method) -> Array:
    scales = method.game.scales
    with np.errstate(all="ignore"):
        sizes = [(method.x - scales.low) / scales.span, method.multipliers * scales.row_norm / scales.gradient]
    return ~(np.abs(np.concatenate(sizes, axis=1)) < _BLOW_UP).all(axis=1)


def _jumps(method: Method, points: Array) -> Array:
    return np.abs(np.diff(points, axis=0) / method.game.scales.span).max(axis=-1)


def _bounces_without_noise(original: Method) -> Array:
    method, game = original.clone(), original.game
    asked = []
    for _ in range(_REPLAY):
        x = method.pinned(method.ask().x)
        method.tell(Answer(x, game.play(x).gradient, game.rows.residual(x)[:, game.rows.stake_row], game.respond))
        asked.append(x)
    points = np.array(asked)
    _, middle, late = (part.mean(axis=0) for part in np.array_split(_jumps(method, points), 3))
    travel = _jumps(method, points[[-_REPLAY // 3, -1]])[0]
    in_place = travel < 0.25 * late * _REPLAY / 3
    bouncing = in_place & ((late > _WILD_BOUNCE) | (game.smooth & (late > _BOUNCE) & (late > 0.9 * middle)))
    return bouncing | (method.overshoot() > 0.5) | _is_huge(method)
