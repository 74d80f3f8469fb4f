"""The papers' claims, each put to the test by our own runs."""

from collections.abc import Callable

from gne_envs.evaluation.claims import cui, huang, lei, yin, yu
from gne_envs.evaluation.claims.finding import Finding, Reproduction

REPRODUCTIONS: dict[str, Callable[[range], Reproduction]] = {
    "yu": yu.penalty_methods,
    "yu_tracking": yu.tracking,
    "lei": lei.linear_rates,
    "cui": cui.inertia,
    "huang": huang.road_network,
    "huang_assembly": huang.inner_steps,
    "yin": yin.private_multipliers,
}

__all__ = ["REPRODUCTIONS", "Finding", "Reproduction"]
