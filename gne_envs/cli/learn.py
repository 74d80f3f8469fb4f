"""gne-envs train, evaluate and render"""

import argparse
import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gne_envs.arrays import Array
from gne_envs.baselines.drivers.lineup import Lineup
from gne_envs.cli.arguments import Commands, add_command, add_game, options
from gne_envs.envs import GameEnv, parallel_env
from gne_envs.errors import keywords_of
from gne_envs.evaluation import evaluate
from gne_envs.evaluation.scoring.results import SCORES
from gne_envs.evaluation.scoring.specs import load_policy, seating
from gne_envs.viewers.text import percent, text_table


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "train", train_agent)
    add_game(parser)
    parser.set_defaults(after_interrupt="The last checkpoint is kept: run the same command with --resume.")
    parser.add_argument("--algorithm", "--algo", choices=["ppo", "sac"], default="ppo")
    parser.add_argument(
        "--mode", choices=["shared", "independent", "seat"], help="default: shared, or seat with --opponents"
    )
    parser.add_argument("--seat", help="the learner's seat in the mode seat (default: the first)")
    parser.add_argument("--opponents", help="a baseline or an agent's file, or several with commas for a pool")
    parser.add_argument("--steps", type=float, default=600_000, help="agent-steps in all (default: %(default)s)")
    parser.add_argument("--reward", choices=["progress", "env"], help="default: progress, or env in the mode seat")
    parser.add_argument("--stiffness", type=float, help="how hard the progress reward holds the rows (default: 30)")
    parser.add_argument("--discount", type=float, help="default: 0")
    parser.add_argument("--learning-rate", type=float, help="at the start; it falls to 0 (default: 0.002)")
    parser.add_argument("--randomize", action="store_true", help="draw new instances for every episode")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", help="the run's folder (default: runs/GAME-ALGORITHM)")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in that folder")

    parser = add_command(commands, "evaluate", evaluate_policy)
    _add_play(parser)
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--json", action="store_true", help="print JSON in place of tables")

    parser = add_command(commands, "render", render_episode)
    _add_play(parser)
    parser.add_argument("--frames", type=int, default=50, help="at most this many (default: %(default)s)")
    parser.add_argument("--out", help="default: GAME.gif")


def _add_play(parser: argparse.ArgumentParser) -> None:
    add_game(parser)
    parser.add_argument(
        "--policy", default="adaptive", help="a baseline, an agent's file or folder, or module:callable"
    )
    parser.add_argument("--seat", help="let the policy hold only this seat")
    parser.add_argument("--opponents", help="who holds the other seats")
    parser.add_argument("--rounds", type=int, dest="max_cycles", metavar="ROUNDS", help="default: 100")
    parser.add_argument("--seed", type=int, default=0)


def _holders(arguments: argparse.Namespace, env: GameEnv) -> tuple[Any, str]:
    """What `evaluate` takes, and that in words."""
    if "," in (arguments.opponents or ""):
        raise ValueError("A score is against one opponent. Run the command once for each of a pool.")
    policy = load_policy(arguments.policy, env)
    if not (seated := seating(policy, env, arguments.seat, arguments.opponents)):
        return policy, arguments.policy
    seat, opponents = seated
    return {seat: policy, "*": load_policy(opponents, env)}, f"{arguments.policy} as {seat} against {opponents}"


def train_agent(arguments: argparse.Namespace) -> None:
    """Train PPO or SAC: shared parameters, independent learners, or one seat against opponents."""
    from gne_envs.training import Recipe, train

    out = Path(arguments.out or f"runs/{Path(arguments.game).stem}-{arguments.algorithm}")
    settings = {key: value for key in keywords_of(Recipe) if (value := getattr(arguments, key, None)) is not None}
    train(
        arguments.game,
        out,
        resume=arguments.resume,
        progress=True,
        command=shlex.join(["gne-envs", *arguments.words]),
        options=options(arguments) | ({"randomize": True} if arguments.randomize else {}),
        **settings,
    )
    same = [word for key, value in options(arguments).items() for word in ("--set", f"{key}={json.dumps(value)}")]
    scoring = shlex.join(["gne-envs", "evaluate", arguments.game, *same, "--policy", str(out)])
    print(f"Saved {out / 'agent.npz'}. To score it: {scoring}")


def evaluate_policy(arguments: argparse.Namespace) -> None:
    """Score a baseline, a trained agent or your own policy against the equilibrium."""
    env = parallel_env(arguments.game, **options(arguments))
    holders, who = _holders(arguments, env)
    result = evaluate(holders, env, arguments.episodes, arguments.seed, points=1)
    scores = (*SCORES, "averaged_gap")
    if arguments.json:
        fields = (*scores, "intervals", "diverged", "regret", "payoff", "equilibrium_payoff", "bullies")
        print(json.dumps({"version": 1} | {field: getattr(result, field) for field in fields}))
        return
    rows = []
    for score in scores:
        values = (getattr(result, score), *result.intervals[score])
        rows.append([score, *(percent(value) if score.endswith("_gap") else f"{value:.4g}" for value in values)])
    print(f"{who} on {arguments.game}, at round {env.max_cycles} of {arguments.episodes} episodes\n")
    print(text_table(["score", "mean", "95% from", "to"], rows), result.agent_table(), sep="\n\n")
    if result.diverged:
        print(f"\n{result.diverged_episodes.sum()} of the episodes diverged.")


def render_episode(arguments: argparse.Namespace) -> None:
    """Save one episode as a GIF."""
    from gne_envs.baselines.drivers.direct import checkpoints
    from gne_envs.viewers.figures import save_gif

    env = parallel_env(arguments.game, **options(arguments) | {"render_mode": "rgb_array"})
    lineup = Lineup(_holders(arguments, env)[0], env)
    # Most happens early, so the frames are spread on a log scale.
    shown = set(checkpoints(env.max_cycles, arguments.frames).tolist())

    def frames() -> Iterator[Array]:
        observations, _ = env.reset(seed=arguments.seed)
        lineup.reset(arguments.seed)
        for round_ in range(1, env.max_cycles + 1):
            observations = env.step(env.action_dict(lineup.act(env.observation_array(observations)[None])[0]))[0]
            if round_ in shown:
                yield env.render()  # type: ignore[misc]

    out = arguments.out or f"{Path(arguments.game).stem}.gif"
    if not out.lower().endswith(".gif"):
        raise ValueError(f"An episode is saved as a GIF, so --out must end in .gif, not {out!r}.")
    save_gif(frames(), out, fps=6)
    print(f"Saved {out}")
