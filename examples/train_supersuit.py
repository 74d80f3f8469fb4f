"""From PettingZoo through SuperSuit to Stable-Baselines3. Needs supersuit and the extra rl."""

from stable_baselines3 import PPO

import gne_envs


def main(steps: int = 100_000) -> None:
    env = gne_envs.wrappers.supersuit_vec_env("cournot", num_envs=4)
    model = PPO("MlpPolicy", env, gamma=0.0, n_steps=50, batch_size=500, n_epochs=5, learning_rate=2e-3, seed=0)
    print("before:", gne_envs.evaluate(model, "cournot"))
    model.learn(steps)
    print("after: ", gne_envs.evaluate(model, "cournot"))


if __name__ == "__main__":
    main()
