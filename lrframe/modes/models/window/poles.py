"""A first guess at all the poles of a run of DFT bins, from their Loewner matrix.

Its entries are the divided differences between even and odd bins. It is the record's Hankel matrix in a Fourier
basis, cut to the run, so each pole adds one to its rank.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.support.linear import Array


class _Settings(NamedTuple):
    above_noise: int = 8  # standard deviations of a bin: noise gives singular values up to about 6
    # Vectors in the first sketch, and those that must be left over for it to be enough:
    first: int = 32
    spare: int = 4
    mixtures: int = 3  # of the channels: a mode that is faint in all of them is left to the search


_SETTINGS = _Settings()


def _sketch(even: Array, odd: Array, count: int) -> tuple[Array, Array]:
    """Leading left singular vectors, as rows, and values. The products with 1 / (even - odd) are convolutions."""
    rows, columns = even.shape[1], odd.shape[1]
    length = fft.next_fast_len(rows + columns)
    lags = np.arange(length)
    kernel = fft.fft(1 / (2 * np.where(lags < rows, lags, lags - length) - 1.0))

    def cauchy(vectors: Array, spectrum: Array, size: int) -> Array:
        return fft.ifft(fft.fft(vectors, length) * spectrum, overwrite_x=True)[..., :size]

    probes = np.random.default_rng(0).standard_normal((count, *odd.shape))
    image = (even * cauchy(probes, kernel, rows) - cauchy(probes * odd, kernel, rows)).sum(1)
    span = np.linalg.qr(image.T)[0].T
    dual = span.conj()[:, None]
    core = cauchy(dual * even, kernel.conj(), columns) - cauchy(dual, kernel.conj(), columns) * odd
    rotation, singular, _ = np.linalg.svd(np.asarray(np.linalg.qr(core.reshape(count, -1).T, mode="r")).T)
    return rotation.T @ span, singular


def poles(bins: Array, noise: float, most: int) -> Array:
    """Up to ``most`` poles of ``bins (C, M)``, in bins from the middle one. ``noise`` is that of one channel's bin."""
    channels, size = bins.shape
    if channels > _SETTINGS.mixtures:
        bins = np.linalg.svd(bins, full_matrices=False)[0][:, : _SETTINGS.mixtures].conj().T @ bins
        noise *= 1 + np.sqrt(channels / size)
    even, odd = bins[:, ::2], bins[:, 1::2]
    most = min(most, odd.shape[1] - _SETTINGS.spare)
    count = min(_SETTINGS.first, most + _SETTINGS.spare)
    while True:
        vectors, singular = _sketch(even, odd, count)
        rank = min(int((singular > _SETTINGS.above_noise * noise * len(bins) ** 0.25).sum()), most)
        if rank <= count - _SETTINGS.spare:
            break
        count = min(2 * count, most + _SETTINGS.spare)
    # Each x / (x - p) is p / (x - p) plus a constant.
    span, places = vectors[:rank], np.arange(0, size, 2) - size // 2
    centred = span - span.mean(1, keepdims=True)
    gram = centred.conj() @ centred.T + 1e-14 * np.eye(rank)
    return np.linalg.eigvals(np.linalg.solve(gram, centred.conj() @ (span * places).T))
