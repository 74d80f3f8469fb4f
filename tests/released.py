"""What a release does, as plain data. Run under that release, it writes what `test_release.py` holds us to.

python tests/released.py numbers > tests/data/release-0.1.json
python tests/released.py pickles FILE
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import re
import sys
from pathlib import Path

import gymnasium
import numpy as np

import gne_envs
from gne_envs import games

GAMES = "cournot robot_placement assembly cournot_power cournot_demand distribution robot_coverage harker river_basin"


def digest(*arrays):
    """For each array, its size and a weighted sum, in which entries cannot cancel or change places."""
    flat = [np.abs(np.asarray(array, dtype=float).ravel() + 0.1) for array in arrays]
    return [number for values in flat for number in (len(values), float(values @ np.linspace(1, 2, len(values))))]


def actions(space, rng):
    return rng.uniform(-1, 1, space.shape).astype(np.float32)


def rounds_of(env, count=3):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(count):
        if hasattr(env, "action_spaces"):
            observations, rewards, *_ = env.step({agent: actions(env.action_space(agent), rng) for agent in env.agents})
            outcomes += digest(list(observations.values()), list(rewards.values()))
        else:
            outcomes += digest(*env.step(actions(env.action_space, rng))[:2])
    return outcomes


def envs(name):
    return {
        "parallel": gne_envs.parallel_env(name),
        "drifting": gne_envs.parallel_env(name, instance=1, drift=0.01, coupling="penalty", action_mode="increment"),
        "large batch": gne_envs.vector_env(name, 64),
        "one seat": gymnasium.make(f"gne/{name.title().replace('_', '')}-v0"),
    }


def numbers(name):
    played = {}
    for kind, env in envs(name).items():
        env.reset(seed=0)
        played[kind] = rounds_of(env, 30 if kind == "one seat" else 3)
    game = games.make(name)
    return played | {"gap": gne_envs.equilibrium_gap(game, game.scales.probes[:2]).relative_gap.tolist()}


def public_names():
    """For each module, what it defines, with the parameters of what can be called."""
    found = {}
    for info in pkgutil.walk_packages(gne_envs.__path__, "gne_envs."):
        if info.name.endswith(("__main__", "supersuit_bridge")):
            continue
        module, found[info.name] = importlib.import_module(info.name), {}
        source = Path(module.__file__).read_text(encoding="utf-8")
        for name, value in vars(module).items():
            is_own = getattr(value, "__module__", None) == info.name or name in getattr(module, "__all__", ())
            is_constant = len(name) > 3 and re.search(f"^{name}[ :]", source, re.MULTILINE)
            if not name.startswith("_") and (is_own or is_constant):
                found[info.name][name] = parameters(value) if is_own else ""
    return found


def parameters(value):
    try:
        return " ".join(inspect.signature(value).parameters)
    except (TypeError, ValueError):
        return ""


def in_mid_episode():
    """Envs that have been played and scored, so that whatever they remember is in the pickle too."""
    sets = [games.Polytope([[1, 1]], [1], 0, 1), games.Ball([0], 1)]
    custom = games.CustomGame([2, 1], lambda x: [x[:2] @ (x[:2] - 3), x[2] * (x[2] - x[0])], own_sets=sets)
    made = [env for name in ("cournot", "distribution", "assembly", "harker") for env in envs(name).values()]
    for env in (made := [*made, gne_envs.parallel_env(custom)]):
        env.reset(seed=0)
        rounds_of(env, 1)
        score(env)
    return made


def score(env):
    game = env.unwrapped.game
    return gne_envs.equilibrium_gap(game, game.scales.probes[0]).relative_gap


if __name__ == "__main__":
    if sys.argv[1] == "numbers":
        print(json.dumps({"names": public_names(), "numbers": {name: numbers(name) for name in GAMES.split()}}))
    else:
        stored = [(pickle.dumps(env), rounds_of(env), score(env)) for env in in_mid_episode()]
        with open(sys.argv[2], "wb") as file:
            pickle.dump(stored, file)
