"""Policies named by text: a baseline, an agent's file or folder, or module:callable."""

import importlib
import inspect
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from gne_envs.baselines import catalogue, load_agent
from gne_envs.baselines.lineup import is_agent_file
from gne_envs.errors import require_known

_REFERENCE = re.compile(r"([A-Za-z_][\w.]*):([A-Za-z_][\w.]*)")


def load_policy(text: str, env: Any = None, folder: Path | None = None) -> Any:
    """What `evaluate` takes. Files and modules are looked for in `folder`, by default the current one.

    A callable whose first parameter is named `env` is a factory, and is called with the env to get the policy.
    """
    if path := agent_path(text, folder):
        return load_agent(path)
    if not (reference := _REFERENCE.fullmatch(text)):
        require_known(text, catalogue.METHODS, "baseline")
        return text
    found = _imported(reference[1], reference[2], folder or Path.cwd())
    is_factory = inspect.isclass(found) or inspect.isfunction(found)
    return found(env) if is_factory and list(inspect.signature(found).parameters)[:1] == ["env"] and env else found


def agent_path(text: str, folder: Path | None = None) -> Path | None:
    path = (folder or Path()) / text
    if text in catalogue.METHODS or _REFERENCE.fullmatch(text) or not (is_agent_file(text) or path.is_dir()):
        return None
    return path / "agent.npz" if path.is_dir() else path


def source_of(text: str, folder: Path | None = None) -> bytes:
    """The bytes that define a user's policy, so that a sweep can tell when it changes. Raises if it is missing."""
    load_policy(text, folder=folder)
    if reference := _REFERENCE.fullmatch(text):
        file = getattr(sys.modules[reference[1]], "__file__", None)
        return Path(file).read_bytes() if file else b""
    return path.read_bytes() if (path := agent_path(text, folder)) else b""


def _imported(module: str, attribute: str, folder: Path) -> Any:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that the user's files never hide an installed package
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:
        raise ValueError(f"Cannot load the policy {module}:{attribute}: {type(error).__name__}: {error}") from error
