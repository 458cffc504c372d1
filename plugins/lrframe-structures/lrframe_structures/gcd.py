"""The greatest common divisor of two noisy polynomials."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg

from lrframe_structures.checks import Array, as_count, as_numbers
from lrframe_structures.engine import report
from lrframe_structures.kernel import KernelProblem
from lrframe_structures.sylvester import Sylvester


def approximate_gcd(p: ArrayLike, q: ArrayLike, degree: int) -> xr.Dataset:
    """Find the nearest pair of polynomials with a common factor of at least the given degree.

    It minimises ‖p̂ − p‖²/‖p‖² + ‖q̂ − q‖²/‖q‖² over the coefficients, so the scales of p and q do not matter.

    Parameters
    ----------
    p, q : array_like
        Real or complex coefficients, highest power first, as for `numpy.polyval`.
    degree : int
        The least degree of the common factor. The factor is real if both polynomials are, so a complex pair of
        roots is kept whole.

    Returns
    -------
    xarray.Dataset
        ``gcd`` (monic) and its ``roots``; ``p_cofactor`` and ``q_cofactor``; their products with the divisor,
        ``p_fitted`` and ``q_fitted``; ``misfit``, the sum above; ``converged``; and ``certified``, true if no
        such pair is nearer. If it is false, the attribute ``reason`` says why.

    Warns
    -----
    lrframe.ConvergenceWarning
        If the refinement did not converge.

    Examples
    --------
    >>> result = approximate_gcd([1, -3.001, 2], [1, 1, -5.999], degree=1)
    >>> result.gcd.values.round(2), bool(result.certified)
    (array([ 1., -2.]), True)
    """
    pair = as_numbers(p, "p", 1), as_numbers(q, "q", 1)
    degree = as_count(degree, "degree")
    m, n = (len(c) - 1 for c in pair)
    if degree > min(m, n):
        raise ValueError(f"A common factor of degree {degree} cannot divide degrees {m} and {n}. Lower the degree.")
    if pair[0][0] == 0 or pair[1][0] == 0:
        raise ValueError("A leading coefficient is zero. Give the highest power first, and drop leading zeros.")
    norms = [linalg.norm(c) for c in pair]
    first, second = pair[0] / norms[0], pair[1] / norms[1]
    data = np.concatenate([first, second])
    problem = KernelProblem(Sylvester((m, n), degree), data)
    # The next weakest directions are starts too: where cofactors nearly share a root, noise mixes them with the kernel.
    fit = problem.solve(np.linalg.svd(problem.matrix(data), full_matrices=False)[0].conj().T[-3:-1])

    # The kernel says v·p̂ − u·q̂ = 0, so u and v are the cofactors.
    cofactors = -fit.kernel[n - degree + 1 :], fit.kernel[: n - degree + 1]
    products = np.vstack([linalg.convolution_matrix(c, degree + 1) for c in cofactors])
    divisor = np.linalg.lstsq(products, data)[0]
    fitted = products @ divisor
    reason = problem.doubt(fit)
    if np.linalg.norm(fitted - fit.generator) > 1e-6:
        if degree < min(m, n):  # the cofactors share a factor too
            higher = approximate_gcd(p, q, degree + 1)
            if higher["misfit"] > fit.misfit * (1 + 1e-6) + 1e-20:
                reason = "a better fit is not ruled out: the common factor is poorly determined"
            return higher.assign(certified=higher["converged"] & (not reason)).assign_attrs(reason=reason)
        reason = "the common factor is poorly determined"
    if abs(divisor[0]) <= 1e-15 * np.linalg.norm(divisor):
        raise ValueError("The nearest common factor has a root at infinity. Drop negligible leading coefficients.")

    monic = divisor / divisor[0]
    variables = {"gcd": _polynomial("gcd", monic), "roots": xr.DataArray(np.sort_complex(np.roots(monic)), dims="root")}
    for name, cofactor, norm in zip("pq", cofactors, norms, strict=True):
        scaled = cofactor * divisor[0] * norm
        variables[f"{name}_cofactor"] = _polynomial(f"{name}_cofactor", scaled)
        variables[f"{name}_fitted"] = _polynomial(name, np.convolve(monic, scaled))
    return report(xr.Dataset(variables).assign(misfit=np.linalg.norm(fitted - data) ** 2), fit.converged, reason)


def _polynomial(name: str, coefficients: Array) -> xr.DataArray:
    return xr.DataArray(coefficients, {f"{name}_power": np.arange(len(coefficients))[::-1]})
