"""lr.fit, certificate included, against the paper's literal loop and dense ESPRIT."""

import numpy as np
from scipy.linalg import hankel

import lrframe as lr

from common import four_tones, isolated, literal, row, timed


def dense_esprit(data, rank):
    half = len(data) // 2
    left = np.linalg.svd(hankel(data[: half + 1], data[half:]))[0][:, :rank]
    return np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:])[0])


def long_fit(size):
    data = four_tones(size)
    return timed(lambda: lr.fit(data, 4).certified.item())


if __name__ == "__main__":
    data = four_tones(257)
    ours = timed(lambda: lr.fit(data, 4))[0]
    loop = timed(lambda: literal.run(literal.weighted(data, np.full(257, 129.0), 129, rank=4)))[0]
    row(f"257 samples: literal loop / fit ({ours * 1e3:.1f} ms)", f"{loop / ours:.0f}", ">= 300")
    data = four_tones(4097)
    ours = timed(lambda: lr.fit(data, 4))[0]
    row(
        f"4,097 samples: dense ESPRIT / fit ({ours * 1e3:.1f} ms)",
        f"{timed(lambda: dense_esprit(data, 4))[0] / ours:.0f}",
        ">= 100",
    )
    (seconds, certified), peak = isolated(long_fit, 2**20)
    row(f"2^20 samples: peak GB ({seconds:.1f} s, certified {certified})", f"{peak:.2f}", "< 2")
