"""Train independent PPO with AgileRL, and score what it played through `record`. Needs agilerl and peft."""

import numpy as np
import torch
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy

import gne_envs

# Two firms sell in two markets, and the first market takes at most 4. AgileRL's IPPO does not learn where agents'
# names share a prefix, as "firm_0" and "firm_1" do, nor where an action is a single number.
Q, c = np.kron([[2, 1], [1, 2]], np.eye(2)), [-9, -7, -8, -3]
GAME = gne_envs.games.QuadraticGame([2, 2], Q, c, 0, 5, A_ub=[[1, 0, 1, 0]], b_ub=[4], agents=["north", "south"])


def main(steps: int = 2_000) -> tuple[float, float]:
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (AgileRL shuffles with the global generator)
    env = gne_envs.parallel_env(GAME, max_cycles=25)
    env.reset(seed=0)
    recorder, agents = gne_envs.record(env), env.possible_agents
    learner = IPPO(
        observation_spaces=[env.observation_space(agent) for agent in agents],
        action_spaces=[env.action_space(agent) for agent in agents],
        agent_ids=agents,
        gamma=0.0,
        lr=2e-3,
        learn_step=100,
        batch_size=50,
        ent_coef=0.0,
    )
    for actor in learner.actors.values():  # its option for this takes no deviation below 1
        actor.head_net.log_std.data.fill_(-1.5)
    train_multi_agent_on_policy(
        env, "duopoly", "IPPO", [learner], max_steps=steps, evo_steps=500, wb=False, verbose=False
    )

    first, last = recorder.history().relative_gap[:10].mean(), recorder.evaluation(last=10)
    print(f"first ten episodes: relative gap {first:.1%}")
    print("last ten, exploration included:", last)
    return first, last.relative_gap


if __name__ == "__main__":
    main()
