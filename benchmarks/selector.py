"""The selector beside its arms and other ways of switching: python benchmarks/selector.py

It runs all games at low and high noise for 1,000 rounds, on instances that its settings were not chosen on.
"""

import numpy as np

from gne_envs import games
from gne_envs.baselines.learning.selector import DEFAULT_ARMS
from gne_envs.evaluation.reporting.leaderboard import by_game
from gne_envs.evaluation.scoring.statistics import geometric_mean
from gne_envs.evaluation.sweeps.suite import Suite
from gne_envs.evaluation.sweeps.sweep import run_sweep
from gne_envs.viewers.text import percent

NOISES = (0.25, 2.0)
RIVALS = ("discounted", "exp3", "uniform")
ONE_ARM = "private_fb as its only arm"  # what the selector's averaging does without any choosing


def main() -> None:
    suite = Suite(
        games=[
            {"name": name, "label": f"{name} {noise}", "options": {"noise": noise}}
            for name in games.names()
            for noise in NOISES
        ],
        policies=[
            "selector",
            *({"name": "selector", "label": bandit, "options": {"bandit": bandit}} for bandit in RIVALS),
            {"name": "selector", "label": ONE_ARM, "options": {"arms": ["private_fb"]}},
            *DEFAULT_ARMS,
        ],
        instances=[1, 2],
        seeds=5,
    )
    standings = by_game(run_sweep(suite, "results/selector", progress=True))
    gaps = {game: {s.policy: s.gap for s in rows if s.scored} for game, rows in standings.items()}
    averaged = {game: {s.policy: s.last("averaged_gap") for s in rows if s.scored} for game, rows in standings.items()}

    print("| Rival | Last round: rival | selector | Mean play: rival | selector |\n|---|---|---|---|---|")
    for rival in (*RIVALS, *DEFAULT_ARMS, ONE_ARM):
        fits = [game for game in gaps if rival in gaps[game]]
        scores = [
            [table[game][policy] for game in fits] for table in (gaps, averaged) for policy in (rival, "selector")
        ]
        print(f"| {rival} | " + " | ".join(map(percent, geometric_mean(np.array(scores)))) + " |")

    print("\n| Game | " + " | ".join(f"noise={noise:g}" for noise in NOISES) + " |\n|---|---|---|")
    for name in games.names():
        cells = []
        for row in (gaps[f"{name} {noise}"] for noise in NOISES):
            best = min((arm for arm in DEFAULT_ARMS if arm in row), key=row.__getitem__)
            cells.append(f"{row['selector'] / row[best]:.2f} × `{best}`")
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
