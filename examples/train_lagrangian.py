"""Constrained RL on info["cost"]: Lagrangian PPO, with its multipliers beside λ*. Needs the extra rl.

Each firm maximises its payoff less μ times its cost, and raises its μ while its mean cost is over a small allowance.
Only a round that breaks a row is charged, so the price that a firm feels is μ times the share of such rounds.
"""

from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

import gne_envs

GAME = gne_envs.games.make("cournot", instance=1000, n_firms=4, n_markets=1)
ALLOWANCE = 0.02 * GAME.b_ub[0]  # of the market's capacity
MULTIPLIER_STEP = 0.01


class Lagrangian(VecEnvWrapper):
    """Dual ascent for each seat, on the mean over its copies."""

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self.scale, self.multipliers = venv.get_attr("reward_scale")[0], np.ones(len(self.seats))
        self.breaches = 0.0  # a running share of rounds

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.reshape([info["cost"] for info in infos], (-1, len(self.seats)))
        charged = rewards - (self.multipliers * costs).ravel() / self.scale
        # Steps are relative and bounded, or the huge costs of the first rounds would take long to undo.
        self.multipliers *= 1 + MULTIPLIER_STEP * np.minimum(costs.mean(axis=0) / ALLOWANCE - 1, 1)
        self.breaches += 0.01 * ((costs > 0).mean() - self.breaches)
        return observations, charged, dones, infos


def main(steps: int = 200_000) -> tuple[np.ndarray, float]:
    env = Lagrangian(gne_envs.wrappers.sb3_vec_env(GAME, 32, coupling="none", observe=["id"]))
    model = PPO(
        "MlpPolicy",
        env,
        gamma=0.0,
        n_steps=16,
        batch_size=1024,
        n_epochs=4,
        learning_rate=lambda left: 1e-2 * left,
        policy_kwargs={"net_arch": [], "log_std_init": -2.5},
        seed=0,
    ).learn(steps)

    felt, exact = env.multipliers * env.breaches, gne_envs.solve(GAME).multipliers
    print(f"rounds in breach: {env.breaches:.0%}")
    for seat, multiplier, price in zip(env.seats, env.multipliers, felt, strict=True):
        print(f"{seat}: μ = {multiplier:.3f}, felt price {price:.3f}, λ* = {exact[0]:.3f}")
    print(gne_envs.evaluate(model, GAME, coupling="none", observe=["id"]))
    return felt, exact[0]


if __name__ == "__main__":
    main()
