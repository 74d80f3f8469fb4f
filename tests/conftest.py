import os

# The tests run in parallel processes, where threaded BLAS would only fight itself.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import numpy as np  # noqa: E402
import pytest  # noqa: E402

from gne_envs import games  # noqa: E402


@pytest.fixture(params=games.names())
def name(request):
    return request.param


@pytest.fixture
def game(name):
    return games.make(name)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
