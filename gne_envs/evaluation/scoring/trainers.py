"""Playing a policy in a trainer's own env, such as a VecEnv, through all of its wrappers."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np

from gne_envs.baselines.drivers.layers import Effect, all_within, chain_of, form_of, layers_of, patched, twin_of
from gne_envs.baselines.drivers.lineup import holders_in, is_module, is_ours
from gne_envs.baselines.drivers.models import Predictor, Training, is_model, names_of, require_raw_observations
from gne_envs.baselines.learning.agent_file import AgentError
from gne_envs.envs import views_under
from gne_envs.envs.view import CoreView
from gne_envs.evaluation.scoring.course import Course, OneEpisode, Plan

_HARMLESS_TRANSFORMS = re.compile("Compose|ModuleList|Reward|InitTracker|Primer|StepCounter|DoubleToFloat|Composite")
_SPACES = ("observation_space", "action_space")
_SAY_WHO = "To score one seat, pass {seat: policy, '*': opponents} and a game or a parallel env."


def view_in(env: Any) -> CoreView:
    first, *others = views_under(env)
    if any((view.max_cycles, view.options.drift) != (first.max_cycles, first.options.drift) for view in others):
        raise ValueError("The copies of this env differ in max_cycles or drift, so they have no one score.")
    return first


def _is_torchrl(env: Any) -> bool:
    return hasattr(type(env), "rollout")


def can_play(policy: Any, env: Any) -> bool:
    """Whether the policy speaks the env's own form."""
    if is_ours(policy) or isinstance(policy, Mapping):
        return False
    if _is_torchrl(env):
        return callable(policy)
    return form_of(env) is not None and not is_module(policy) and (is_model(policy) or callable(policy))


def learners_of(env: Any) -> list[str]:
    """The seats that one of our adapters leaves to a trainer, or none if it is no such adapter."""
    attributes = getattr(env, "__dict__", {})
    return [attributes["seat"]] if "seat" in attributes else attributes.get("seats", [])


def _inner(env: Any) -> Any:
    """The parallel or vector env that a trainer's env is made from, in which any holders can sit."""
    views_under(env)
    return next(filter(seats_everyone, chain_of(env)))


def seats_everyone(env: Any) -> bool:
    return form_of(env) in ("parallel", "vector") and isinstance(getattr(env, "unwrapped", None), CoreView)


def copy_of_inner(env: Any) -> Any:
    return twin_of(_inner(env))


def require_reach(env: Any) -> None:
    """Baselines and agents play beneath a trainer's wrappers, and so must miss nothing by that."""
    layers = layers_of(env)
    for layer in layers[: len(layers) - len(layers_of(_inner(env)))]:
        if layer.effect in (Effect.DISTURBS, Effect.UNKNOWN):
            raise TypeError(f"{layer.name} cannot reach this policy. Pass a game, or a parallel or vector env.")


def for_any_holders(holders: Any, env: Any) -> Any:
    """An env in which `holders` play as they would in a trainer's."""
    players = len(view_in(env).possible_agents)
    if any(0 < len(learners_of(item)) < players for item in chain_of(env)):
        raise TypeError(f"evaluate needs a parallel or vector env for this policy. {_SAY_WHO}")
    require_reach(env)
    require_raw_for(holders, env)
    return copy_of_inner(env)


def require_raw_for(holders: Any, env: Any) -> None:
    """A holder that does not say how it was trained may need the wrappers that are left behind."""
    if all(is_ours(holder) or Training.of(holder).view for holder in holders_in(holders)):
        return
    left = names_of(Training(env).changes)
    left = left[: len(left) - len(Training(_inner(env)).changes)]
    left += [type(each).__name__ for item in chain_of(env) if _is_torchrl(item) for each in _converting(item)]
    if left:
        raise TypeError(
            f"Among other holders, this policy cannot be played through {', '.join(left)}. Make that part of the "
            "policy, and pass a game or a parallel env."
        )


def _converting(env: Any) -> list[Any]:
    """Those of a TorchRL env's transforms that may change what a policy sees or plays."""
    transform = vars(env)["_modules"].get("_transform")
    parts = [] if transform is None else transform.modules()
    return [each for each in parts if not _HARMLESS_TRANSFORMS.search(type(each).__name__)]


def play(policy: Any, env: Any, seeds: list[int], plan: Plan) -> list[Course]:
    """Each episode has the noise that its seed gives in any env. Normalisers stand still meanwhile."""
    trained = Training.of(policy)
    if is_own := trained.view is not None and any(view is trained.view for view in views_under(env)):
        env = twin_of(env)  # or the model would find its env in another state when it learns on
    courses: list[Course] = []
    with ExitStack() as stack:
        if is_model(policy):
            policy = _predictor(policy, trained, env)
        statistics = {} if is_own else {type(each.outer): vars(each.outer).get("obs_rms") for each in trained.changes}
        for wrapper in (item for item in all_within(env) if "obs_rms" in vars(item)):
            frozen = {"training": False, "_update_running_mean": False}
            for name, value in (frozen | {"obs_rms": statistics.get(type(wrapper)) or wrapper.obs_rms}).items():
                stack.enter_context(patched(wrapper, name, value))
        while seeds:
            courses += (played := _play_once(policy, env, seeds, plan))
            seeds = seeds[sum(map(len, played)) :]
    return courses


def _predictor(model: Any, trained: Training, env: Any) -> Predictor:
    """The model with those wrappers of its training that this env lacks."""
    given, view = Training(env), view_in(env)
    trained.require_options_of(view)
    wanted, here = names_of(trained.changes), names_of(given.changes)
    lacking = max(len(wanted) - len(here), 0)
    if trained.view is None and not wanted and not here:
        require_raw_observations(model, view)
    if (trained.view is not None and wanted[lacking:] != here) or lacking > len(trained.portable):
        raise AgentError(
            f"The model was trained under {', '.join(wanted) or 'no wrapper that converts'}, and this env has "
            f"{', '.join(here) or 'none'}. Pass an env with the same wrappers, such as model.get_env()."
        )
    predictor = Predictor(model, trained.portable[:lacking])
    spaces = [getattr(env, f"single_{name}" if hasattr(env, f"single_{name}") else name) for name in _SPACES]
    if predictor.shapes != (shapes := tuple(space.shape for space in spaces)):
        raise AgentError(
            f"The model was trained on other spaces: its observations and actions have the shapes {predictor.shapes}, "
            f"and this env's have {shapes}."
        )
    return predictor


def _play_once(policy: Any, env: Any, seeds: list[int], plan: Plan) -> list[Course]:
    """An episode in each copy, as far as the seeds go."""
    episodes, left = [], seeds
    with ExitStack() as stack:
        for core in (view.core for view in views_under(env)):
            # Copies of one core share a drawn instance, so under `randomize` only its first counts.
            if not (own := left[: 1 if core.options.randomize else core.num_envs]):
                break
            left, filled = left[len(own) :], own + own[-1:] * (core.num_envs - len(own))
            stack.enter_context(patched(core, "reset", partial(_seeded, core.reset, filled)))
            episodes.append(stack.enter_context(OneEpisode(core, plan, len(own))))
        steps = (_steps_of_torchrl if _is_torchrl(env) else _steps)(policy, env, seeds[0])
        next(steps)
        for episode in episodes:
            for _ in episode.steps():
                next(steps)
    return [episode.course() for episode in episodes]


def _seeded(reset: Callable[..., Any], seeds: list[int], *_: Any, **__: Any) -> Any:
    return reset(seeds)


def _steps(policy: Any, env: Any, seed: int) -> Iterator[None]:
    """Pauses after the reset and after each step."""
    form, is_predictor = form_of(env), isinstance(policy, Predictor)
    if form == "sb3":
        with suppress(AttributeError):  # SuperSuit's own VecEnv has no way to be seeded, and no opponents to seed
            env.seed(seed)
    observations = env.reset() if form == "sb3" else env.reset(seed=seed)[0]
    if hasattr(policy, "reset"):
        policy.reset(*([] if is_predictor else [seed]))
    while True:
        yield
        is_one = is_predictor and form == "single"
        observations, *outcome = env.step(policy(np.array([observations]))[0] if is_one else policy(observations))
        if form == "single" and (outcome[1] or outcome[2]) and not view_in(env).core.ended:
            observations = env.reset()[0]  # as a batch would, which the episode then refuses


def _steps_of_torchrl(policy: Any, env: Any, seed: int) -> Iterator[None]:
    from gne_envs.baselines.drivers.modules import without_exploration

    data = env.reset()
    while True:
        yield
        with without_exploration(policy, env):
            data = env.step_and_maybe_reset(policy(data))[1]
