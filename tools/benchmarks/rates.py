"""What the machine can do, measured beside what sspar does."""

from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

import numpy as np
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

DGEMM_ORDER = 3000
STREAM_LENGTH = 2**25


def dgemm_rate(threads: int) -> float:
    """Flops a second, the best of several runs."""
    a, c = (np.ones((DGEMM_ORDER, DGEMM_ORDER), order="F") for _ in range(2))
    times = []
    with threadpool_limits(threads):
        for _ in range(4):
            started = perf_counter()
            blas.dgemm(1.0, a, a, 1.0, c, overwrite_c=True)
            times.append(perf_counter() - started)
    return 2 * DGEMM_ORDER**3 / min(times)


def bandwidth(threads: int) -> float:
    """Bytes a second that so many threads read and write in x += y, the best of several runs."""
    pairs, times = np.ones((threads, 2, STREAM_LENGTH)), []
    with ThreadPoolExecutor(threads) as pool:
        for _ in range(10):
            started = perf_counter()
            list(pool.map(lambda pair: np.add(*pair, out=pair[0]), pairs))
            times.append(perf_counter() - started)
    return 1.5 * pairs.nbytes / min(times)
