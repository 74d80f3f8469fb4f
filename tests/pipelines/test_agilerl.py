def test_independent_ppo_lowers_the_recorded_gap(example):
    first, last = example("train_agilerl.py")()
    assert last < first / 3
