"""TorchRL's modules in `evaluate`, against TorchRL's own rollouts as `record` sees them."""

import numpy as np
import pytest
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule, TensorDictSequential
from torchrl.envs import Compose, InitTracker, ObservationNorm, TransformedEnv
from torchrl.envs.utils import ExplorationType, set_exploration_type
from torchrl.modules import GRUModule, MultiAgentMLP, ProbabilisticActor, TanhNormal

from gne_envs import evaluate, evaluate_seat, parallel_env, record, wrappers
from gne_envs.baselines import AgentError

pytestmark = pytest.mark.filterwarnings("ignore:A TorchRL module does not say")
GAME, SHORT = "river_basin", {"max_cycles": 6}
SEEN, ACTION = ("agents", "observation"), ("agents", "action")
SIZE, AGENTS = parallel_env(GAME).observation_size, parallel_env(GAME).possible_agents


def a_network_for_each_agent():
    torch.manual_seed(0)
    layers = torch.nn.Sequential(
        MultiAgentMLP(SIZE, 2, 3, centralized=False, share_params=False), NormalParamExtractor()
    )
    moments = [("agents", "loc"), ("agents", "scale")]
    return ProbabilisticActor(
        TensorDictModule(layers, [SEEN], moments), moments, [ACTION], distribution_class=TanhNormal
    )


class Cell(torch.nn.Module):
    """TorchRL's GRUModule takes no axis of agents, so users write their own for a group."""

    def __init__(self):
        super().__init__()
        self.gru = torch.nn.GRU(SIZE, 8, batch_first=True)

    def forward(self, seen, state):
        features, state = self.gru(seen.reshape(-1, 1, SIZE), None if state is None else state.reshape(1, -1, 8))
        return features.reshape(*seen.shape[:-1], 8), state.reshape(*seen.shape[:-1], 8)


def recurrent(group):
    torch.manual_seed(0)
    seen, state, features = ((*group, name) for name in ("observation", "state", "features"))
    if group:
        memory = TensorDictModule(Cell(), [seen, state], [features, ("next", *state)])
    else:
        memory = GRUModule(SIZE, 8, in_keys=[seen, state, "is_init"], out_keys=[features, ("next", *state)])
    return TensorDictSequential(memory, TensorDictModule(torch.nn.Linear(8, 1), [features], [(*group, "action")]))


def own_rollout(module, env, seed):
    recorder = record(env)
    env.set_seed(seed)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        env.rollout(20, module)
    return recorder.evaluation(1).profiles[0]


def test_a_module_holds_all_seats_or_one():
    module = a_network_for_each_agent()
    expected = own_rollout(module, wrappers.torchrl_env(GAME, num_envs=1, **SHORT), 3)
    with pytest.warns(UserWarning, match="we assume"):
        np.testing.assert_allclose(evaluate(module, GAME, seed=[2, 3], **SHORT).profiles[1], expected, atol=1e-3)

    def glue(seen):
        return module.module[0].module(torch.tensor(np.array(list(seen.values()))))[0].tanh().detach().numpy()[2]

    rows = [evaluate_seat(each, GAME, 2, 2, references=(), **SHORT)["mean"] for each in (module, glue)]
    assert rows[0].payoff == pytest.approx(rows[1].payoff, rel=1e-4)
    assert module.training
    with pytest.raises(AgentError, match="cannot read"):
        evaluate(module, "cournot")


@pytest.mark.parametrize("group", [(), ("agents",)])
def test_a_recurrent_module_keeps_its_state_within_an_episode(group):
    module = recurrent(group)
    gru = (module[0].module if group else module[0]).gru

    class Glue:
        def reset(self, seed):
            self.state = None

        def __call__(self, seen):
            features, self.state = gru(torch.tensor(np.array(list(seen.values())))[:, None], self.state)
            return dict(zip(AGENTS, module[1].module(features[:, 0]).detach().numpy(), strict=True))

    expected = evaluate(Glue(), GAME, 3, **SHORT).profiles
    for env in (parallel_env(GAME, **SHORT), wrappers.DelayedObservations(parallel_env(GAME, **SHORT), 0)):
        np.testing.assert_allclose(evaluate(module, env, 3).profiles, expected, atol=1e-3)


@pytest.mark.parametrize("copies", [None, 1])
def test_a_module_is_played_through_its_envs_transforms(copies):
    module, scaled = a_network_for_each_agent(), ObservationNorm(0.5, 3.0, in_keys=[SEEN])
    env = TransformedEnv(wrappers.torchrl_env(GAME, num_envs=copies, **SHORT), Compose(InitTracker(), scaled))
    recorder = record(env)
    found = evaluate(module, env, seed=[2, 3])
    assert recorder.evaluation(2).late_gap == pytest.approx(found.late_gap)

    def glue(seen):
        chosen = module.module[0].module(3 * torch.tensor(np.array(list(seen.values()))) + 0.5)[0].tanh()
        return dict(zip(AGENTS, chosen.detach().numpy(), strict=True))

    np.testing.assert_allclose(found.profiles, evaluate(glue, GAME, seed=[2, 3], **SHORT).profiles, atol=1e-3)
    with pytest.raises(TypeError, match="ObservationNorm"):
        evaluate_seat(module, env)
    np.testing.assert_allclose(evaluate("atp", env, 2).profiles, evaluate("atp", GAME, 2, **SHORT).profiles, atol=1e-3)
