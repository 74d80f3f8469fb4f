import json

import numpy as np
import pytest
from marl_eval.utils.data_processing_utils import create_matrices_for_rliable, data_process_pipeline
from marl_eval.utils.diagnose_data_errors import DiagnoseData

from gne_envs.evaluation.reporting.report import write_report
from gne_envs.evaluation.sweeps.suite import Suite
from gne_envs.evaluation.sweeps.sweep import run_sweep


def test_marl_eval_reads_a_sweep_back(tmp_path):
    games, policies = ["harker", "cournot_demand"], [{"name": "atp", "label": "ATP, ours"}, "two_timescale"]
    results = run_sweep(
        Suite(games=games, policies=policies, instances=[0, 1], seeds=3, rounds=20), tmp_path, workers=0
    )
    write_report(results, tmp_path)
    raw = json.loads((tmp_path / "marl_eval.json").read_text(encoding="utf-8"))
    assert all(DiagnoseData(raw).check_data()["gne-envs"].values())

    final, by_step = create_matrices_for_rliable(data_process_pipeline(raw, ["digits"]), "gne-envs", ["digits"])
    records = [results.records[game]["ATP, ours"] for game in games]
    late = np.mean([[record["late_gap"] for record in each] for each in records], axis=1).T
    last = np.mean([[record["relative_gap"] for record in each] for each in records], axis=1)[..., -1].T
    assert final["mean_neg_gap"]["atp; ours"] == pytest.approx(-late)
    assert by_step["mean_neg_gap"]["atp; ours"][..., -1] == pytest.approx(-last)
    assert by_step["extra"]["evaluation_interval"] == 2
    assert final["mean_norm_digits"]["atp; ours"].mean() > final["mean_norm_digits"]["fair_split"].mean()
