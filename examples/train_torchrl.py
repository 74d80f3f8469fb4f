"""Multi-agent PPO in TorchRL, with one actor shared by all firms. Needs torchrl."""

from typing import Any

import numpy as np
import torch
from tensordict.nn import InteractionType, NormalParamExtractor, TensorDictModule
from torchrl.envs.utils import check_env_specs
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import gne_envs

OBSERVATION, ACTION, VALUE = ("agents", "observation"), ("agents", "action"), ("agents", "state_value")


def main(iterations: int = 12) -> tuple[float, float]:
    torch.manual_seed(0)
    env = gne_envs.wrappers.torchrl_env("cournot", seed=0)
    check_env_specs(env)
    inputs, outputs = env.observation_spec[OBSERVATION].shape[-1], env.full_action_spec[ACTION].shape[-1]

    network = torch.nn.Sequential(
        MLP(inputs, 2 * outputs, num_cells=[64, 64]), NormalParamExtractor("biased_softplus_0.4")
    )
    parameters: list[Any] = [("agents", "loc"), ("agents", "scale")]
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], parameters),
        in_keys=parameters,
        out_keys=[ACTION],
        distribution_class=TanhNormal,
        default_interaction_type=InteractionType.RANDOM,  # or a rollout would not explore
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(inputs, 1, num_cells=[64, 64]), [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(
        actor, critic, entropy_bonus=False, normalize_advantage=True, normalize_advantage_exclude_dims=(1,)
    )
    loss.set_keys(
        reward=env.reward_key, action=ACTION, value=VALUE, done=("agents", "done"), terminated=("agents", "terminated")
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.0, lmbda=0.0)
    optimiser = torch.optim.Adam(loss.parameters(), 2e-3)

    def play(observations: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return network(torch.as_tensor(observations))[0].tanh().numpy()

    def gap() -> float:
        return gne_envs.evaluate(play, gne_envs.vector_env("cournot", 10)).relative_gap

    before = gap()
    for _ in range(iterations):
        with torch.no_grad():
            rounds = env.rollout(200, actor, break_when_any_done=False)
            loss.value_estimator(rounds)
        for batch in torch.cat([torch.randperm(200) for _ in range(4)]).split(50):
            terms = loss(rounds[batch])
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
            optimiser.step()
    after = gap()
    print(f"relative gap: {before:.0%} before training, {after:.0%} after")
    return before, after


if __name__ == "__main__":
    main()
