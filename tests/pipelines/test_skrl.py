def test_independent_ppo_lowers_the_recorded_gap(example):
    first, last = example("train_skrl.py")()
    assert last < first / 3
