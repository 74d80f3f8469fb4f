"""Running a suite. Each finished cell is stored at once, so running again resumes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from gne_envs.atomic import PathLike
from gne_envs.baselines import catalogue
from gne_envs.errors import require_known
from gne_envs.evaluation.scoring.specs import source_of, with_files
from gne_envs.evaluation.sweeps.cells import Cell, Record, read_record, run_cell, write_record
from gne_envs.evaluation.sweeps.suite import LIMIT, Entry, Suite
from gne_envs.evaluation.sweeps.workers import run_jobs
from gne_envs.games.files import fingerprint
from gne_envs.version import __version__

STEP_SCALES = (1.0, 1 / 3, 3.0, 1 / 9, 9.0)  # the tuning budget of every method that has a step
_POINTS = 13


@dataclass(frozen=True)
class Results:
    """A sweep's records by game and policy, one for each instance."""

    settings: dict[str, Any]
    records: dict[str, dict[str, list[Record]]]


def load_results(folder: PathLike) -> Results:
    """The last sweep that was finished in a folder."""
    manifest = read_record(Path(folder) / "sweep.json", "sweep")
    if manifest is None:
        raise ValueError(
            f"{folder} holds no finished sweep. Run gne-envs bench, which resumes from its finished cells."
        )
    records: dict[str, dict[str, list[Record]]] = {}
    for game, policy, key in manifest["cells"]:
        if (record := read_record(_path(Path(folder), key), "cell")) is None:
            raise ValueError(f"{_path(Path(folder), key)} is missing or damaged. Run the sweep again to redo it.")
        records.setdefault(game, {}).setdefault(policy, []).append(record)
    return Results(manifest["settings"], records)


def run_sweep(
    suite: Suite, out: PathLike, *, workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Results:
    """Run the cells that `out` does not hold yet. The numbers do not depend on the workers or the scheduler."""
    plan, folder = _Plan(suite), Path(out)

    def finish(cells: Sequence[Cell], title: str) -> dict[str, Record]:
        by_key = {cell.key: cell for cell in cells}
        stored = {key: read_record(_path(folder, key), "cell") for key in by_key}
        # An error may have been the machine's, and another release may give other numbers, so both are run again.
        done = {
            key: record
            for key, record in stored.items()
            if record and record["status"] != "error" and record["package_version"] == __version__
        }
        left = [cell for key, cell in by_key.items() if key not in done]
        finished = run_jobs(run_cell, left, workers, scheduler)
        for cell, outcome in tqdm(finished, title, len(by_key), initial=len(done), unit="cell", disable=not progress):
            done[cell.key] = {"status": "error", "reason": str(outcome)} if isinstance(outcome, Exception) else outcome
            write_record(_path(folder, cell.key), "cell", {"config": cell.config} | done[cell.key])
        return done

    trials = plan.trials()
    tried = (
        finish([cell for by_scale in trials.values() for cells in by_scale for cell in cells], "Tuning")
        if trials
        else {}
    )
    scales = {
        pair: STEP_SCALES[int(np.argmin([_tuning_score([tried[cell.key] for cell in cells]) for cells in by_scale]))]
        for pair, by_scale in trials.items()
    }
    cells = plan.cells(scales)
    finish([cell for *_, cell in cells], "Running")
    settings = {
        key: getattr(suite, key) for key in ("instances", "tuning_instances", "seeds", "rounds", "tune", "options")
    }
    write_record(
        folder / "sweep.json", "sweep", {"settings": settings, "cells": [[g, p, cell.key] for g, p, cell in cells]}
    )
    return load_results(folder)


def _path(folder: Path, key: str) -> Path:
    return folder / "cells" / f"{key}.json"


def _tuning_score(records: list[Record]) -> float:
    if any(record["status"] != "ok" for record in records):
        return np.inf
    return float(np.mean([np.array(record["relative_gap"])[:, -1] for record in records]))


class _Plan:
    """The cells of a suite. A wrong name, option or file is refused here, before anything runs."""

    def __init__(self, suite: Suite) -> None:
        self.suite = suite
        self._digests = {("policy", LIMIT): ""}
        for policy in suite.policies:
            files = [policy.name]
            with_files(policy.options, files.append)
            source = b"".join(source_of(str(file), suite.folder) for file in files)
            self._digests["policy", policy.label] = hashlib.sha256(source).hexdigest() if source else ""
            known = catalogue.options_of(policy.name) if policy.name in catalogue.METHODS else []
            for key in policy.options:
                require_known(key, known, f"option of {policy.name}")
        for game in suite.games:
            self._digests["game", game.label] = ""
            made = self._cell(game, Entry.of(LIMIT), self._instances(game)[0]).env().game
            # A game that was read from files is known by its numbers, so that an edit to them is noticed.
            if self._is_file(game) or {"links", "network"} & set(suite.options | game.options):
                self._digests["game", game.label] = fingerprint(made)

    @staticmethod
    def _is_file(game: Entry) -> bool:
        return bool(Path(game.name).suffix)

    def _instances(self, game: Entry) -> Sequence[int | None]:
        return [None] if self._is_file(game) else self.suite.instances

    def _cell(
        self, game: Entry, policy: Entry, instance: int | None, scale: float = 1.0, points: int = _POINTS
    ) -> Cell:
        config = {
            "game": game.name,
            "game_options": self.suite.options | game.options,
            "game_digest": self._digests["game", game.label],
            "instance": instance,
            "policy": policy.name,
            "policy_options": policy.options | ({} if scale == 1 else {"step_scale": scale}),
            "policy_digest": self._digests["policy", policy.label],
            "seeds": list(range(self.suite.seeds)),
            "rounds": self.suite.rounds,
            "points": points,
        }
        return Cell(config, self.suite.folder)

    def trials(self) -> dict[tuple[str, str], list[list[Cell]]]:
        """For each pair that can be tuned, the cells of each step scale. A file has no other instances to tune on."""
        suite = self.suite
        tunable = [
            policy
            for policy in suite.policies
            if policy.name in catalogue.METHODS
            and "step_scale" in set(catalogue.options_of(policy.name)) - set(policy.options)
        ]
        return {
            (game.label, policy.label): [
                [self._cell(game, policy, instance, scale, 1) for instance in suite.tuning_instances]
                for scale in STEP_SCALES
            ]
            for game in suite.games
            for policy in tunable
            if suite.tune and not self._is_file(game)
        }

    def cells(self, scales: dict[tuple[str, str], float]) -> list[tuple[str, str, Cell]]:
        return [
            (game.label, policy.label, self._cell(game, policy, instance, scales.get((game.label, policy.label), 1.0)))
            for game in self.suite.games
            for policy in [*self.suite.policies, Entry.of(LIMIT)]
            for instance in self._instances(game)
        ]
