"""The papers' claims, each put to the test by our own runs."""

from collections.abc import Callable
from functools import partial

from gne_envs.evaluation.claims import cui, huang, lei, yin, yu
from gne_envs.evaluation.claims.finding import Finding, Reproduction

REPRODUCTIONS: dict[str, Callable[[range], Reproduction]] = {
    "yu": yu.penalty_methods,
    "yu_tracking": yu.tracking,
    "lei": lei.linear_rates,
    "cui": cui.inertia,
    "huang": partial(huang.inner_steps, "distribution", 1, estimate_weight=8, step=0.0285),
    "huang_assembly": partial(huang.inner_steps, "assembly", 3),
    "yin": yin.private_multipliers,
}

__all__ = ["REPRODUCTIONS", "Finding", "Reproduction"]
