"""Filling the observations of a large batch, compiled. Most entries are padding or mask, the same in every env."""

import numpy as np

from gne_envs.arrays import Array
from gne_envs.compiled import compiled


@compiled
def gather(records: Array, index: Array, first_constant: int, out: Array) -> None:
    """out[env, k] = records[index[k], env], where the records from `first_constant` on do not depend on the env."""
    template = records[:, 0][index]
    places = np.flatnonzero(index < first_constant).astype(np.uint32)
    sources = index[places].astype(np.uint32)
    for env in range(len(out)):
        row = out[env]
        for k in range(len(template)):
            row[k] = template[k]
        for k in range(len(places)):
            row[places[k]] = records[sources[k], env]
