"""Finding our environments under other libraries' wrappers."""

from collections.abc import Iterator
from typing import Any

from gne_envs.envs.view import CoreView

# What Gymnasium, Stable-Baselines3, SuperSuit, TorchRL and AgileRL call the worker processes of a batch of envs.
_WORKERS = ("processes", "procs", "_workers")


def views_under(env: Any) -> list[CoreView]:
    """Every env of ours that `env` plays, in the order of its copies, under any stack of wrappers and batches.

    `unwrapped` will not do: a batch has many envs, and some wrappers stop it or lack it. But every library keeps what
    it wraps in an attribute with "env" in its name, so those are followed.
    """
    views, seen, stack = [], set(), [env]
    while stack:
        item = stack.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, CoreView):
            views.append(item)
        else:
            stack.extend(reversed(list(wrapped_by(item))))
    if not views:
        raise TypeError(
            f"Expected an environment of gne_envs, or a wrapper of one; got {type(env).__name__}. "
            "Copies that run in other processes cannot be reached."
        )
    return views


def wrapped_by(item: Any) -> Iterator[Any]:
    """What lies one layer down from a wrapper, a batch or a list of envs."""
    if isinstance(item, list | tuple | dict):
        yield from item.values() if isinstance(item, dict) else item
        return
    attributes = {} if isinstance(item, type) else getattr(item, "__dict__", {})
    if any(attributes.get(name) for name in _WORKERS):
        raise TypeError(
            f"The copies of {type(item).__name__} run in other processes, where they cannot be reached. Use the "
            "library's batch that runs in this process, or gne_envs.vector_env."
        )
    if type(item).__name__ == "SerialEnv" and item.is_closed:
        item.start()  # TorchRL makes its copies only when they are first needed
    # A torch module, such as a TorchRL env, keeps the modules among its attributes apart.
    for name, value in (*attributes.items(), *attributes.get("_modules", {}).items()):
        if "env" in name.lower() or "wrapped" in name:
            yield value
