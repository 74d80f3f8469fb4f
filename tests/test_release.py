"""Programs, numbers and pickles of version 0.1 still hold."""

import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import released

import gne_envs

ROOT = Path(__file__).parents[1]
RELEASE = "06fda46"
RECORD = json.loads((ROOT / "tests" / "data" / "release-0.1.json").read_text())


@pytest.mark.parametrize("name", released.GAMES.split())
def test_the_v0_envs_and_their_scores_have_the_released_numbers(name):
    for kind, values in released.numbers(name).items():
        rtol = 1e-5 if kind == "large batch" else 1e-6
        np.testing.assert_allclose(values, RECORD["numbers"][name][kind], rtol=rtol, err_msg=kind)


def test_every_released_module_has_its_names_and_their_arguments():
    lost = []
    for path, names in RECORD["names"].items():
        module = importlib.import_module(path)
        for name, parameters in names.items():
            if not hasattr(module, name):
                lost.append(f"{path}.{name}")
                continue
            now, then = released.parameters(getattr(module, name)).split(), parameters.split()
            if [parameter for parameter in now if parameter in then] != then:
                lost.append(f"{path}.{name}({parameters})")
    assert lost == []


def test_an_old_path_is_the_same_module_also_as_an_attribute():
    from gne_envs.games import cournot

    assert cournot is gne_envs.games.builtin.cournot
    assert gne_envs.baselines.frame is gne_envs.baselines.core.frame
    assert not hasattr(gne_envs.games, "no_such_module")


@pytest.mark.slow
def test_pickles_made_by_the_release_play_on_as_they_would_have(tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    command = [sys.executable, ROOT / "tests" / "released.py", "pickles", tmp_path / "envs.pickle"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    stored = pickle.loads((tmp_path / "envs.pickle").read_bytes())
    assert b"gne_envs.games.cournot" in stored[0][0]
    for data, rounds, score in stored:
        env = pickle.loads(data)
        np.testing.assert_allclose(released.rounds_of(env), rounds, rtol=1e-5)
        assert released.score(env) == pytest.approx(score, rel=1e-6)
        env.reset(seed=1)
        assert np.isfinite(released.rounds_of(env)).all()
