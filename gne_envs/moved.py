"""Modules under the paths that earlier releases gave them, for programs and pickles that name those."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_WENT_TO = {
    "games.parts": "base constants differences graphs inputs limits noise polytopes rows sets",
    "games.families": "markets robots simplex",
    "games.builtin": "assembly classics cournot cournot_demand cournot_power distribution robot_coverage "
    "robot_placement",
    "games.readers": "link_table roads tables",
    "baselines.core": "aggregates assumptions flows frame network",
    "baselines.methods": "adaptive arrow_hurwicz consensus douglas_rachford penalty private two_timescale "
    "variable_sample yardsticks",
    "baselines.learning": "agent_file bandits selector",
    "baselines.drivers": "direct divergence lineup policy",
    "evaluation.scoring": "checkup episodes results specs statistics",
    "evaluation.sweeps": "cells suite sweep workers",
    "evaluation.reporting": "exports leaderboard report",
}
MOVED = {
    f"gne_envs.{package.partition('.')[0]}.{module}": f"gne_envs.{package}.{module}"
    for package, modules in _WENT_TO.items()
    for module in modules.split()
} | {"gne_envs.baselines.learned": "gne_envs.baselines.learning.ppo"}


class _Forwarder(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so classes and patches are the same under both."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def _moved_attribute(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def forward_old_paths() -> None:
    sys.meta_path.insert(0, _Forwarder())
    for package in {path.rpartition(".")[0] for path in MOVED}:
        vars(sys.modules[package])["__getattr__"] = partial(_moved_attribute, package)
