"""Train one PPO policy for all firms with Stable-Baselines3, and score it. Needs the extra rl."""

from stable_baselines3 import PPO

import gne_envs
from gne_envs.training import GapCallback


def main(steps: int = 200_000) -> None:
    env = gne_envs.wrappers.sb3_vec_env("cournot", num_envs=4)
    # A round's reward depends on that round's play, so a discount of 0 learns fastest.
    model = PPO(
        "MlpPolicy",
        env,
        gamma=0.0,
        n_steps=50,
        batch_size=500,
        n_epochs=5,
        learning_rate=lambda left: 2e-3 * left,
        policy_kwargs={"log_std_init": -1.0},
        seed=0,
    )
    callback = GapCallback(gne_envs.parallel_env("cournot"), every=40_000)
    model.learn(steps, callback)

    for step, result in callback.history:
        print(f"after {step:>7,} steps: relative gap {result.relative_gap:.1%}")
    print("PPO:       ", gne_envs.evaluate(model, "cournot"))
    print("fair_split:", gne_envs.evaluate("fair_split", "cournot"))


if __name__ == "__main__":
    main()
