"""The generic engine from zero, against the paper's literal loop: the time to a relative change of 1e-10.

It takes about a minute, nearly all for the literal loop at 2,049 samples.
"""

from functools import partial

import numpy as np

import lrframe as lr
from lrframe.penalties import FixedRank

from common import four_tones, literal, row, timed


def compare(size, norm, target):
    data, beta = four_tones(size), literal.multiplicity(size)
    weights = 2 * beta if norm == "Frobenius" else np.full(size, beta.max())
    ours, ds = timed(
        lambda: lr.solve("hankel", "identity", FixedRank(4), data, weights=weights, method="fixed_point"), 6
    )
    loops = {"Frobenius": partial(literal.basic, literal.hankel(data)), "l2": partial(literal.weighted, data, weights)}
    theirs, (_, matrix, steps) = timed(lambda: literal.run(loops[norm](q=(weights / beta).max(), rank=4)))
    apart = np.linalg.norm(ds.generator - literal.generator(matrix)) / np.linalg.norm(data)
    label = f"{size:,}, {norm}: {steps} steps / {ds.iterations.item()} ({ours:.2f} s), {apart:.0e} apart"
    row(label, f"{theirs / ours:.0f}", f">= {target}")


if __name__ == "__main__":
    compare(257, "Frobenius", 5)
    compare(257, "l2", 30)
    compare(2049, "Frobenius", 20)
