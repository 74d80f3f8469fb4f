"""Timing beside a peer, in CPU seconds on one thread. Import this before NumPy."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

_WHOLE_JOB = """
import time, gne_envs
def job(size):
    env = gne_envs.parallel_env({game})
    env.reset(seed=0)
    actions = env.to_actions(env.game.upper / 4)
    while env.agents:
        env.step(actions)
    gne_envs.equilibrium_gap(env.game, env.profile).gap
job(20)
began = time.process_time()
job({size})
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - began, peak)
"""


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The best of several runs, after one to warm up unless there is to be only one."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times[-repeats:])


def duration(time: float) -> str:
    return f"{time:.2f} s" if time >= 1 else f"{time * 1e3:.3g} ms"


def in_fresh_python(code: str) -> list[float]:
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", code], text=True).split()]


def growth(game: str, players: str, small: int) -> Iterator[Row]:
    """A whole job at one size and at ten times that. `game` is the arguments of an env, in terms of `size`."""
    (before, _), (after, peak) = (in_fresh_python(_WHOLE_JOB.format(game=game, size=n)) for n in (small, 10 * small))
    ours, peer = f"{duration(after)}, in {peak / 1e3:,.0f} MB", f"{small:,} {players}: {duration(before)}"
    yield Row(f"{10 * small:,} {players}: build, 100 steps, `solve`, `gap`", ours, peer, after / before)


def print_table(benchmarks: Sequence[Callable[[], Iterator[Row]]], chosen: Sequence[str]) -> None:
    """A shared machine speeds up and slows down, so of three comparisons the one with the median ratio is shown."""
    print("| Work | gne-envs | Beside | Ratio |\n|---|---|---|---|")
    for benchmark in benchmarks:
        if benchmark.__name__ in chosen or not chosen:
            for repeats in zip(*(list(benchmark()) for _ in range(3)), strict=True):
                row = sorted(repeats, key=lambda row: row.ratio)[1]
                ratio = (
                    f"{row.ratio:,.0f}"
                    if row.ratio > 100
                    else f"{row.ratio:.2g}"
                    if row.ratio < 10
                    else f"{row.ratio:.0f}"
                )
                print("|", " | ".join([row.work, row.ours, row.peer, ratio]), "|", flush=True)
