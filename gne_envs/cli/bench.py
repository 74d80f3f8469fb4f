"""gne-envs bench and report"""

import argparse
from typing import Any

from gne_envs.cli.arguments import Commands, add_command, add_settings, names
from gne_envs.evaluation.reporting.exports import leaderboard_text
from gne_envs.evaluation.sweeps.suite import QUICK, Suite, read_suite
from gne_envs.evaluation.sweeps.sweep import Results, load_results, run_sweep


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "bench", bench)
    parser.set_defaults(after_interrupt="Finished cells are kept: run the same command to resume.")
    parser.add_argument("file", nargs="?", help="a sweep in TOML; flags override it (default: the standard suite)")
    parser.add_argument("--quick", action="store_true", help="three games, eight policies and 100 rounds")
    parser.add_argument("--games", type=names, nargs="+", help="names or files")
    parser.add_argument("--policies", type=names, nargs="+", help="baselines, agents' files, or module:callable")
    parser.add_argument("--instances", type=names, nargs="+", help="such as 0,1,2")
    parser.add_argument("--seeds", type=int, help="how many")
    parser.add_argument("--rounds", type=int)
    parser.add_argument(
        "--tune", action="store_true", default=None, help="first tune each step size on other instances"
    )
    add_settings(parser)
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--out", default="results/bench", help="default: %(default)s")

    parser = add_command(commands, "report", report)
    parser.add_argument("folder", nargs="?", default="results/bench", help="default: %(default)s")


def bench(arguments: argparse.Namespace) -> None:
    """Run games × policies × instances × seeds, and write a report. Running it again resumes."""
    settings: dict[str, Any] = (QUICK if arguments.quick else {}) | (
        read_suite(arguments.file) if arguments.file else {}
    )
    for key in ("games", "policies", "instances"):
        if words := getattr(arguments, key):
            settings[key] = [
                int(word) if key == "instances" and word.isdigit() else word for group in words for word in group
            ]
    settings |= {key: value for key in ("seeds", "rounds", "tune") if (value := getattr(arguments, key)) is not None}
    settings["options"] = settings.get("options", {}) | dict(arguments.set)
    suite = Suite(**settings)
    results = run_sweep(suite, arguments.out, workers=arguments.workers, scheduler=arguments.scheduler, progress=True)
    _publish(results, arguments.out)


def report(arguments: argparse.Namespace) -> None:
    """Write the report of a finished sweep again."""
    _publish(load_results(arguments.folder), arguments.folder)


def _publish(results: Results, folder: str) -> None:
    from gne_envs.evaluation.reporting.report import write_report

    page = write_report(results, folder)
    print(f"\nRelative gap at round {results.settings['rounds']:,}. † marks diverged runs, and – a skipped pair.\n")
    print(leaderboard_text(results))
    for game, policies in results.records.items():
        for policy, records in policies.items():
            for reason in {record["reason"] for record in records if record["status"] == "error"}:
                print(f"{policy} failed on {game}: {reason}")
    print(f"\nSaved {page}, with CSV and LaTeX tables beside it.")
