"""The least that any Numba command with a config and a result file must pay."""

import h5py  # noqa: F401
import numba
import numpy as np
import ruamel.yaml  # noqa: F401


@numba.njit(parallel=True, cache=True)
def total(values: np.ndarray) -> float:
    result = 0.0
    for n in numba.prange(len(values)):
        result += values[n]
    return result


total(np.ones(8))
