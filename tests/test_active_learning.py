"""The active-learning example, against scikit-learn and cases that can be worked out on paper."""

import argparse
import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from gne_envs.baselines.learning.bandits import Exp3, SlidingWindowLinUCB
from gne_envs.games.readers.tables import Dialect

spec = importlib.util.spec_from_file_location("example", Path(__file__).parents[1] / "examples" / "active_learning.py")
assert spec is not None
assert spec.loader is not None
example = importlib.util.module_from_spec(spec)
spec.loader.exec_module(example)

OPTIONS = argparse.Namespace(batch_sizes=[50], window=30, exploration=0.1, full_gain=0.1)
GOOD = "a,b,label\n" + "".join(f"{row},{row % 7},{row % 2}\n" for row in range(40))


@pytest.fixture(scope="module")
def cancer():
    return example.load("breast_cancer", "label", Dialect())


def reference_model(x, y):
    return LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(x[:, :-1], y)


@pytest.mark.parametrize(
    ("points", "expected"), [([0, 1, 4, 5, 8, 10], [5, 3, 4]), ([0, 0, 0, 3], [3, 1, 2])], ids=["line", "duplicates"]
)
def test_k_centre_takes_the_farthest_row_each_time(points, expected):
    distances = cdist(np.c_[points], np.c_[points])
    assert example.k_centre(distances, distances[0], np.arange(len(points)) == 0, 3).tolist() == expected


def test_informative_diverse_keeps_cluster_shares_until_a_cluster_runs_out():
    scores, clusters = np.array([0.1, -0.2, 0.3, -0.4, 5, -6, 7, -8]), np.repeat([0, 1], 4)
    assert example.informative_diverse(scores, clusters, np.arange(8) == 0, 4).tolist() == [1, 2, 4, 5]
    assert example.informative_diverse(scores, clusters, np.arange(8) > 4, 4).tolist() == [0, 1, 4, 2]


def test_roc_auc_matches_scikit_learn_with_ties():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=60)
    scores = y + rng.integers(4, size=60)
    assert example.roc_auc(example.Rows(np.c_[scores], y), np.ones(1)) == pytest.approx(roc_auc_score(y, scores))


@pytest.mark.parametrize("rows", [12, 300])
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_fit_matches_scikit_learn_from_near_and_far(cancer, rows, start):
    x, y = (part[:rows] for part in example.split(cancer, np.random.default_rng(0))[0])
    model = reference_model(x, y)
    assert example.fit(x, y, np.full(31, start)) == pytest.approx(np.append(model.coef_, model.intercept_), abs=1e-3)


def test_split_is_disjoint_stratified_and_scaled_by_the_pool():
    x = np.column_stack([np.arange(90.0), np.full(90, 0.1), np.where(np.arange(90) % 9, np.arange(90), np.nan)])
    parts = example.split(example.Rows(x, np.repeat([0, 1], [60, 30])), np.random.default_rng(0))
    assert [np.bincount(part.y).tolist() for part in parts] == [[40, 20], [10, 5], [10, 5]]
    assert len({value for part in parts for value in part.x[:, 0]}) == 90
    assert parts[0].y[:12].sum() == 6
    assert parts[0].x.mean(axis=0) == pytest.approx([0, 0, 0, 1])
    assert parts[0].x.std(axis=0) == pytest.approx([1, 0, 1, 0])


def test_one_batch_gives_the_area_and_the_rewards_that_scikit_learn_gives(monkeypatch):
    data, rewards = example.load("diabetes", "label", Dialect()), []
    for bandit in (Exp3, SlidingWindowLinUCB):
        monkeypatch.setattr(bandit, "update", lambda self, arm, context, reward: rewards.append(reward))
    areas = example.trial(data, argparse.Namespace(**vars(OPTIONS) | {"batch_sizes": [999]}), np.random.default_rng(0))
    pool, control, test = example.split(data, np.random.default_rng(0))
    models = reference_model(pool.x[:12], pool.y[:12]), reference_model(*pool)
    first, full, before, after = (
        roc_auc_score(rows.y, model.decision_function(rows.x[:, :-1])) for rows in (test, control) for model in models
    )
    assert areas == pytest.approx(np.full((1, 5), 50 * (first / full + 1)))
    gain = 100 * (after / before - 1)
    assert rewards == pytest.approx([models[1].score(control.x[:, :-1], control.y), gain, gain])


def test_the_test_set_steers_no_choice(cancer, monkeypatch):
    split, fit, seen = example.split, example.fit, []
    monkeypatch.setattr(example, "fit", lambda x, y, weights: seen.append(x.sum()) or fit(x, y, weights))
    example.trial(cancer, OPTIONS, np.random.default_rng(0))
    calls = len(seen)

    def flipped(data, rng):
        pool, control, test = split(data, rng)
        return pool, control, example.Rows(test.x, 1 - test.y)

    monkeypatch.setattr(example, "split", flipped)
    example.trial(cancer, OPTIONS, np.random.default_rng(0))
    assert seen[calls:] == seen[:calls]


def test_report_pairs_the_trials(capsys):
    example.report(np.array([[[0, 0, 90, 90, 91]], [[0, 0, 80, 80, 83]]]), [10])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "ALBL 85.00 +- 5.00 85.00 +- 5.00" in lines
    assert "CAAL - ALBL 2.00 +- 1.00 2.00 +- 1.00" in lines


def test_reads_a_european_spreadsheet(tmp_path):
    file = tmp_path / "data.csv"
    file.write_bytes(("Name;État;Größe\n" + "p;sain;1,250\nq;fiévreux;\n" * 18).encode("cp1252"))
    x, y = example.load(str(file), "État", Dialect("cp1252", ","), ["Name"])
    np.testing.assert_array_equal(x, [[1.25], [np.nan]] * 18)
    assert y.tolist() == [0, 1] * 18


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, [], "cannot read"),
        (GOOD, ["--label", "kind"], "no header with the columns kind"),
        (GOOD.replace(",1\n", ",0\n"), [], "two classes, not 1"),
        (GOOD + "1,1,2\n", [], "two classes, not 3"),
        (GOOD + "1,high,1\n", [], "line 42: the b 'high' is not a finite number.*--ignore"),
        (GOOD + "1,é,1\n", ["--encoding", "utf-8"], "line 42: the text is not utf-8.*--encoding"),
        ("a,label\n1,0\n2,1\n", [], "at least 18 of each"),
        (GOOD, ["--ignore", "a", "b"], "no features"),
        (GOOD, ["--ignore", "c"], "Unknown column 'c'"),
        (GOOD, ["--batch-sizes", "0"], "--batch-sizes must be"),
        (GOOD, ["--trials", "1"], "--trials must be"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_input_gives_one_line(tmp_path, text, options, message):
    file = tmp_path / "data.csv"
    if text:
        file.write_bytes(text.encode("cp1252"))
    with pytest.raises(SystemExit, match=message) as stop:
        example.main([str(file), *options])
    assert "\n" not in str(stop.value)


def test_main_learns_and_follows_its_seed(capsys):
    outputs = []
    for seed in "001":
        example.main(["--trials", "2", "--batch-sizes", "25", "--seed", seed])
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != outputs[2]
    assert outputs[0].startswith("569 rows, 30 features")
    assert all(98 < float(line.split()[1]) < 102 for line in outputs[0].splitlines()[3:8])
