"""What `record` adds to a step, and how long `evaluate` takes on assembly. Times are CPU seconds on one thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gne_envs

ROUNDS, PAIRS = 100, 61


def seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def episode(env: Any, actions: Any) -> None:
    env.reset()
    for _ in range(ROUNDS):
        env.step(actions)


def added_by_record(make: Callable[[], Any]) -> float:
    """The median over pairs of episodes played in turn, so that the machine's moods touch both alike."""
    plain, recorded = make(), make()
    gne_envs.record(recorded)
    plain.reset(seed=0)
    actions = plain.to_actions(gne_envs.solve(plain.game).x)
    times = np.array([[seconds(partial(episode, env, actions)) for env in (plain, recorded)] for _ in range(PAIRS)])
    return float(np.median(times[:, 1] / times[:, 0]) - 1)


def main() -> None:
    makers: list[tuple[str, Callable[[], Any]]] = [
        ('parallel_env("harker")', partial(gne_envs.parallel_env, "harker")),
        ('parallel_env("cournot")', partial(gne_envs.parallel_env, "cournot")),
        ('vector_env("cournot", 64)', partial(gne_envs.vector_env, "cournot", 64)),
        ('vector_env("cournot", 1024)', partial(gne_envs.vector_env, "cournot", 1024)),
    ]
    for label, make in makers:
        print(f"record adds {added_by_record(make):.1%} to a step of {label}")
    for score in ("relative_gap", "late_gap", "curves"):
        work = partial(lambda score: getattr(gne_envs.evaluate("adaptive", "assembly"), score), score)
        print(f'evaluate("adaptive", "assembly").{score}: {min(seconds(work) for _ in range(5)):.2f} s')


if __name__ == "__main__":
    main()
