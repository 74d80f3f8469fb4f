"""An RLlib env, checked by RLlib's own checker, which needs no cluster. Needs ray[rllib].

To train, pass the same function to `ray.tune.register_env("gne", gne_envs.wrappers.rllib_env)`.
"""

from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import gne_envs


def main() -> None:
    env = gne_envs.wrappers.rllib_env({"game": "cournot", "max_cycles": 50})
    check_multiagent_environments(env)
    print(f"RLlib accepts the env, with its {len(env.possible_agents)} agents.")


if __name__ == "__main__":
    main()
