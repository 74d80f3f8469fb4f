"""Plots of results."""

from collections.abc import Mapping, Sequence

import numpy as np

from gne_envs.arrays import Array
from gne_envs.atomic import PathLike
from gne_envs.viewers.figures import colours, draw_curve, label_in_percent, literal, new_figure, save_figure

Curves = Mapping[str, tuple[Array, Array]]  # by policy: the rounds, and the gaps as (episodes, rounds)


def plot_gaps(by_game: Mapping[str, Curves], path: PathLike, dashed: Sequence[str] = ()) -> None:
    """One panel for each game, of relative gap against rounds. A policy has one colour throughout."""
    figure, panels = new_figure(len(by_game))
    policies = list(dict.fromkeys(policy for curves in by_game.values() for policy in curves))
    lines = {}
    for axes, (game, curves) in zip(panels, by_game.items(), strict=True):
        for policy, (rounds, gaps) in curves.items():
            draw_curve(axes, rounds, gaps, policy, policies.index(policy), linestyle="--" if policy in dashed else "-")
            lines[literal(policy)] = axes.lines[-1]
        axes.set(title=literal(game), xlabel="round", xscale="log")
        label_in_percent(axes)
    panels[0].set_ylabel("relative gap")
    figure.legend(lines.values(), lines, loc="outside right center", frameon=False)
    save_figure(figure, path)


def plot_pulls(
    arms: Sequence[str], samples: Array, pulled: Array, predicted: Array, received: Array, path: PathLike
) -> None:
    """The arrays but `samples` are (blocks, runs)."""
    figure, (pulls, rewards) = new_figure(2, width=5.5)
    blocks = np.arange(1, len(samples) + 1)
    shares = np.eye(len(arms))[pulled].mean(axis=1)
    for index, (arm, share) in enumerate(zip(arms, shares.T, strict=True)):
        pulls.bar(blocks, share, 0.9, bottom=shares[:, :index].sum(axis=1), color=colours(index), label=literal(arm))
    pulls.set(title=f"Pulls over {samples[-1]:,} samples", xlabel="block", ylabel="share of runs")
    pulls.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    rewards.plot(blocks, received.mean(axis=1), "o-", markersize=3, label="received")
    rewards.plot(blocks, predicted.mean(axis=1), "s--", markersize=3, label="predicted")
    rewards.set(title="Reward, as a mean over runs", xlabel="block")
    rewards.legend(frameon=False)
    save_figure(figure, path)
