import csv
import json
import os
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest

from gne_envs import evaluate, games
from gne_envs.baselines import Agent, load_agent
from gne_envs.baselines.learning.ppo import SHIPPED
from gne_envs.evaluation.reporting.leaderboard import by_game
from gne_envs.evaluation.reporting.report import write_report
from gne_envs.evaluation.sweeps.cells import statistical_limit
from gne_envs.evaluation.sweeps.suite import LIMIT, Suite
from gne_envs.evaluation.sweeps.sweep import STEP_SCALES, load_results, run_sweep

SMALL = {
    "games": ["harker", "cournot"],
    "policies": ["atp", "sfb", "adaptive"],
    "instances": [0, 1, 2],
    "seeds": 3,
    "rounds": 300,
}
FLAGS = "--games harker cournot --policies atp,sfb,adaptive --instances 0,1,2 --seeds 3 --rounds 300"
USER_POLICIES = """
import os
import numpy as np

def still(observations): return {agent: np.zeros(1) for agent in observations}
def wild(observations): return {agent: np.random.uniform(-1, 1, 1) for agent in observations}
def broken(observations): return {agent: np.full(1, np.nan) for agent in observations}
def raises(observations): raise KeyError("<i>oops</i>")
def dies(observations): os._exit(3)
def factory(env): return lambda observations: env.to_actions([5, 9])
def sampler(env): return lambda observations: {agent: env.action_space(agent).sample() for agent in observations}
def counting(env):
    rounds = []
    return lambda observations: rounds.append(1) or env.to_actions([5, 9] if len(rounds) <= 3 else [0, 0])
"""


def numbers(results):
    return {
        (game, policy): [{key: value for key, value in record.items() if key != "seconds"} for record in records]
        for game, policies in results.records.items()
        for policy, records in policies.items()
    }


def cells(folder):
    return sorted(folder.glob("cells/[!.]*.json"))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    return run_sweep(Suite(**SMALL), tmp_path_factory.mktemp("sweep"), workers=0)


def test_a_cell_holds_what_evaluate_gives(in_one_process):
    record = in_one_process.records["cournot"]["sfb"][1]
    result = evaluate("sfb", "cournot", seed=[0, 1, 2], instance=1, max_cycles=300)
    np.testing.assert_allclose(np.array(record["relative_gap"])[:, -1], result.by_episode("relative_gap"))
    assert (record["version"], record["config"]["instance"], record["config"]["rounds"]) == (1, 1, 300)
    assert record["package_version"]


def test_after_kill_9_no_cell_is_lost_and_the_numbers_are_the_same(in_one_process, tmp_path):
    command = [sys.executable, "-m", "gne_envs", "bench", *FLAGS.split(), "--workers", "2", "--out", str(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(cells(tmp_path)) >= 4)
        process.kill()
        process.communicate(timeout=60)  # the pipe closes only when the workers have gone too
    finished = {path: path.stat().st_mtime_ns for path in cells(tmp_path)}
    assert len(finished) < 30
    with pytest.raises(ValueError, match="no finished sweep"):
        load_results(tmp_path)
    damaged, _ = finished.popitem()
    damaged.write_text("{")
    assert numbers(run_sweep(Suite(**SMALL), tmp_path, workers=2)) == numbers(in_one_process)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished


def test_dask_gives_the_same_numbers_though_a_worker_is_killed(in_one_process, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local, **http) as cluster:
        victim = next(iter(cluster.workers.values())).pid
        flags = [*FLAGS.split(), "--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
        with subprocess.Popen([sys.executable, "-m", "gne_envs", "bench", *flags]) as process:
            wait_until(lambda: len(cells(tmp_path)) >= 3)
            os.kill(victim, signal.SIGKILL)
            assert len(cells(tmp_path)) < 30
            assert process.wait(timeout=180) == 0
    assert numbers(load_results(tmp_path)) == numbers(in_one_process)


def test_users_policies_that_fail_are_recorded_and_the_sweep_goes_on(tmp_path):
    (tmp_path / "mine.py").write_text(USER_POLICIES)
    policies = [*(f"mine:{name}" for name in ("still", "dies", "wild", "broken", "raises", "factory")), "two_timescale"]
    suite = Suite(games=["harker"], policies=policies, instances=[0], seeds=2, rounds=10, folder=tmp_path)
    standings = {s.policy: s for s in by_game(run_sweep(suite, tmp_path / "out", workers=2))["harker"]}
    assert [standings[policy].status for policy in policies] == [
        "ok",
        "error",
        "ok",
        "diverged",
        "error",
        "ok",
        "skipped",
    ]
    assert "oops" in standings["mine:raises"].reason
    assert "aggregative" in standings["two_timescale"].reason
    assert standings["mine:factory"].gap < 1e-6
    assert standings["mine:still"].gap == pytest.approx(standings["fair_split"].gap)
    assert list(standings).index("mine:broken") > list(standings).index("mine:wild")


def test_tuning_picks_the_best_scale_on_other_instances(tmp_path):
    settings = {"games": ["harker"], "policies": ["atp", "arrow_hurwicz"], "instances": [0], "seeds": 2, "rounds": 30}
    standings = {s.policy: s for s in by_game(run_sweep(Suite(**settings, tune=True), tmp_path, workers=0))["harker"]}
    configs = [json.loads(path.read_text())["config"] for path in cells(tmp_path)]
    for policy in settings["policies"]:
        gaps = [
            sum(
                evaluate((policy, {"step_scale": s}), "harker", seed=[0, 1], instance=i, max_cycles=30).relative_gap
                for i in (1000, 1001)
            )
            for s in STEP_SCALES
        ]
        assert standings[policy].step_scale == STEP_SCALES[np.argmin(gaps)] != 1
        assert sorted(c["instance"] for c in configs if c["policy"] == policy) == [0] + [1000] * 5 + [1001] * 5
    with pytest.raises(ValueError, match="both for tuning and for evaluation"):
        Suite(instances=[1000], tune=True)


def test_an_edited_game_file_is_run_again(tmp_path):
    gaps = []
    for instance in (0, 1):
        games.save(games.make("harker", instance=instance), tmp_path / "game.toml")
        suite = Suite(games=["game.toml"], policies=["fair_split"], seeds=1, rounds=5, folder=tmp_path)
        gaps.append(run_sweep(suite, tmp_path, workers=0).records["game.toml"]["fair_split"][0]["relative_gap"])
    assert gaps[0] != gaps[1]


def test_a_retrained_agent_and_a_new_release_are_run_again(tmp_path, monkeypatch):
    agent, policy = load_agent(SHIPPED / "cournot.npz"), {"name": "ppo", "options": {"file": "agent.npz"}}
    suite = Suite(
        games=["cournot"],
        policies=[policy],
        instances=[0],
        seeds=1,
        rounds=30,
        options={"coupling": "none"},
        folder=tmp_path,
    )
    gaps = []
    for sign in (1, -1):
        Agent(agent.info, [*agent.weights[:-1], sign * agent.weights[-1]], agent.biases).save(tmp_path / "agent.npz")
        gaps.append(run_sweep(suite, tmp_path, workers=0).records["cournot"]["ppo"][0]["relative_gap"][0][-1])
    assert gaps[1] > 10 * gaps[0]
    for module in ("sweep", "cells"):
        monkeypatch.setattr(f"gne_envs.evaluation.{module}.__version__", "99")
    assert run_sweep(suite, tmp_path, workers=0).records["cournot"]["ppo"][0]["package_version"] == "99"


def test_the_statistical_limit_against_its_closed_form():
    # With J = x² + c x the mean of 50 draws misses x* by a deviation of 1/(2√50), at a regret of 1/200.
    game = games.QuadraticGame([1], [[2]], [-2], noise=1)
    assert np.mean([statistical_limit(game, 50, seed) for seed in range(300)]) == pytest.approx(1 / 200, rel=0.2)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    games.save(
        games.QuadraticGame([1, 1], np.eye(2), [-1, -1], 0, 2, noise=1, agents=["<b>", "@x"]), tmp_path / "g.json"
    )
    policies = [{"name": "atp", "label": "=1+1"}, {"name": "sfb", "label": r"$\a_1 & 5%$"}, "two_timescale"]
    suite = Suite(
        games=[{"name": "g.json", "label": '"><script>'}], policies=policies, seeds=3, rounds=20, folder=tmp_path
    )
    page = Page(write_report(run_sweep(suite, tmp_path, workers=0), tmp_path).read_text(encoding="utf-8"))
    assert not {"b", "script"} & page.tags
    assert {"<b>", "=1+1", '"><script>', LIMIT, "fair_split"} <= set(page.text)
    assert any("aggregative" in text for text in page.text)
    assert {link[:5] for link in page.links} == {"#game", "#skip", "data:"}
    for table in ("leaderboard.csv", "runs.csv"):
        with (tmp_path / table).open(encoding="utf-8", newline="") as file:
            assert "'=1+1" in {row["policy"] for row in csv.DictReader(file)}
    assert r"\$\textbackslash{}a\_1 \& 5\%\$" in (tmp_path / "leaderboard.tex").read_text(encoding="utf-8")


def test_a_factorys_policy_starts_each_episode_afresh_and_repeats(tmp_path):
    (tmp_path / "stateful.py").write_text(USER_POLICIES)
    policies = ["stateful:counting", "stateful:sampler"]
    suite = Suite(games=["harker"], policies=policies, instances=[0], seeds=3, rounds=3, folder=tmp_path)
    first, second = (run_sweep(suite, tmp_path / out, workers=0) for out in "ab")
    assert np.max(first.records["harker"]["stateful:counting"][0]["relative_gap"]) < 1e-6
    assert numbers(first) == numbers(second)


def test_a_new_file_behind_a_selectors_arm_is_noticed(tmp_path):
    agent = load_agent(SHIPPED / "cournot.npz")
    policy = {"name": "selector", "options": {"arms": [["ppo", {"file": "arm.npz"}]]}}
    suite = Suite(games=["cournot"], policies=[policy], instances=[0], seeds=2, rounds=40, folder=tmp_path)
    gaps = []
    for weights in (agent.weights, [0 * weight for weight in agent.weights]):
        Agent(agent.info, weights, agent.biases).save(tmp_path / "arm.npz")
        record = run_sweep(suite, tmp_path / "out", workers=0).records["cournot"]["selector"][0]
        gaps.append(np.mean(record["relative_gap"], axis=0)[-1])
    assert gaps[1] > 2 * gaps[0]


def test_a_sweep_refuses_instances_that_it_could_not_name():
    with pytest.raises(ValueError, match="In place of randomize"):
        Suite(options={"randomize": True})
