"""Training agents with Stable-Baselines3, which is the extra `rl` and is imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gne_envs.training.callback import GapCallback
    from gne_envs.training.export import to_agent
    from gne_envs.training.recipe import Recipe
    from gne_envs.training.trainer import train
    from gne_envs.wrappers.sb3 import GameVecEnv

__all__ = ["GameVecEnv", "GapCallback", "Recipe", "to_agent", "train"]

_HOMES = {"GapCallback": "callback", "Recipe": "recipe", "to_agent": "export", "train": "trainer"}
_MODULES = ("checkpoint", *_HOMES.values())


def __getattr__(name: str) -> Any:
    if name not in (*__all__, *_MODULES):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    adapter = importlib.import_module("gne_envs.wrappers.sb3")  # first, for its advice when the extra is missing
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}") if name in _HOMES else adapter, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
