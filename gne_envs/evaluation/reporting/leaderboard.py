"""A sweep's records, summed up by game and policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gne_envs.arrays import Array
from gne_envs.evaluation.scoring.statistics import bootstrap_interval, geometric_mean
from gne_envs.evaluation.sweeps.cells import Record
from gne_envs.evaluation.sweeps.suite import LIMIT
from gne_envs.evaluation.sweeps.sweep import Results

_WORST_FIRST = ("error", "skipped", "diverged", "ok")


@dataclass(frozen=True)
class Standing:
    """One policy on one game. It has a score only if it ran on every instance, and diverged runs count in it."""

    game: str
    policy: str
    records: list[Record]

    @property
    def status(self) -> str:
        return min((record["status"] for record in self.records), key=_WORST_FIRST.index)

    @property
    def scored(self) -> bool:
        return self.status in ("ok", "diverged")

    @property
    def reason(self) -> str:
        return next(
            (record["reason"] for record in self.records if record["status"] == self.status and "reason" in record), ""
        )

    @property
    def diverged_runs(self) -> int:
        return sum(sum(record.get("diverged", ())) for record in self.records)

    @property
    def step_scale(self) -> float:
        return self.records[0]["config"]["policy_options"].get("step_scale", 1.0)

    @cached_property
    def rounds(self) -> Array:
        return np.array(sorted(set.intersection(*(set(record["rounds"]) for record in self.records))))

    def curve(self, field: str) -> Array:
        """The mean over instances, with the recorded rounds along the last axis."""
        return np.mean([np.array(r[field])[..., np.isin(r["rounds"], self.rounds)] for r in self.records], axis=0)

    @cached_property
    def by_seed(self) -> Array:
        """Instances are fixed and share their seeds, so a seed's mean over them is the unit that is resampled."""
        return self.curve("relative_gap")[:, -1]

    @property
    def gap(self) -> float:
        return float(self.by_seed.mean())

    @property
    def interval(self) -> tuple[float, float]:
        return bootstrap_interval(self.by_seed)

    def last(self, field: str) -> float:
        """The mean at the last round. NaN for what the statistical limit does not have."""
        if field not in self.records[0]:
            return np.nan
        return float(
            np.mean([r[field] for r in self.records]) if field == "averaged_gap" else self.curve(field)[..., -1].mean()
        )


@dataclass(frozen=True)
class Overall:
    """One policy on all games. Means over different games do not compare, so it needs a score on every one."""

    policy: str
    standings: list[Standing]

    @property
    def scored(self) -> bool:
        return all(standing.scored for standing in self.standings)

    @property
    def gap(self) -> float:
        return float(geometric_mean(np.array([standing.gap for standing in self.standings])))

    @property
    def interval(self) -> tuple[float, float]:
        return bootstrap_interval(np.column_stack([standing.by_seed for standing in self.standings]), geometric_mean)


def by_game(results: Results) -> dict[str, list[Standing]]:
    """Best first. A policy with diverged runs comes after those without."""

    def rank(standing: Standing) -> tuple[bool, int, float]:
        return standing.policy != LIMIT, -_WORST_FIRST.index(standing.status), standing.gap if standing.scored else 0.0

    return {
        game: sorted((Standing(game, policy, records) for policy, records in policies.items()), key=rank)
        for game, policies in results.records.items()
    }


def overall(results: Results) -> list[Overall]:
    def rank(row: Overall) -> tuple[bool, int, bool, float]:
        missing = sum(not standing.scored for standing in row.standings)
        return row.policy != LIMIT, missing, any(s.diverged_runs for s in row.standings), row.gap if row.scored else 0.0

    policies = next(iter(results.records.values()))
    rows = [
        Overall(policy, [Standing(game, policy, ran[policy]) for game, ran in results.records.items()])
        for policy in policies
    ]
    return sorted(rows, key=rank)
