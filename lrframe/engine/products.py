"""Check a structure through its two products, where its matrix is too large to form."""

import math

import numpy as np
from pylops import LinearOperator

from lrframe.protocols import offers_products
from lrframe.support.linear import Array, LinearMap, noise, norm
from lrframe.support.memory import require

_LARGE = 2**18  # entries, from which the checks go through the products
_REPEATS = 4  # entries for each cell, up to which the matrix costs no more than its products
_COPIES = 5  # of the matrix, that the checks and the leanest step hold at once
_PROBES = 4


def is_large(structure: LinearOperator) -> bool:
    """Return whether the structure is checked without its matrix."""
    entries = math.prod(structure.dimsd)
    large = entries > max(_LARGE, _REPEATS * structure.shape[1])
    return large and offers_products(structure) and structure.multiplicity is not None


def structure_map(structure: LinearOperator) -> LinearMap:
    """Return Λ on flat arrays. Refuse it at once if its matrix must be formed, and cannot be."""
    rows, columns = structure.dimsd
    if is_large(structure):
        return LinearMap(structure, "structure", _needs_complex(structure))
    require(
        8.0 * _COPIES * rows * columns,
        f"The structure {type(structure).__name__}, whose matrix of {rows:,} x {columns:,} must be formed,",
        "Give it the methods operator and adjoint_outer, or use fewer rows.",
    )
    return LinearMap(structure, "structure")


def _needs_complex(structure: LinearOperator) -> bool:
    rng, (rows, columns) = np.random.default_rng(0), structure.dimsd
    if not structure.clinear:
        image = structure.adjoint_outer(noise(rng, rows, True)[:, None], noise(rng, columns, True)[:, None])
        return bool(np.any(image.imag))
    if structure.dtype.kind == "c":
        return True
    return bool(np.any(structure.operator(rng.random(structure.dims))._matmat(rng.random((columns, 1))).imag))


def check_products(lift: LinearMap, is_complex: bool) -> bool:
    """Run the dot test between the products, and return whether the matrices are complex."""
    structure, rng = lift.operator, np.random.default_rng(1)
    rows, columns = structure.dimsd
    generator = noise(rng, lift.size, is_complex)
    matrix = structure.operator(generator.reshape(structure.dims).copy())
    right = noise(rng, columns, is_complex or matrix.dtype.kind == "c")[:, None]
    image = np.asarray(matrix._matmat(right))
    complex_matrices = bool(np.any(image.imag))
    left = noise(rng, rows, complex_matrices)[:, None]
    sums = [
        np.vdot(left, image).real,
        np.vdot(matrix._rmatmat(left), right).real,
        np.vdot(structure.adjoint_outer(left, right), generator).real,
    ]
    if not is_large(structure):
        sums.append(np.vdot(left, lift.forward(generator).reshape(rows, columns) @ right).real)
    if not np.ptp(sums) <= 1e-10 * norm(image):
        raise ValueError(
            f"The products of {lift.name} disagree: Re(u* Λ(a) v) comes out as {', '.join(f'{s:.10g}' for s in sums)}. "
            "operator(a) must multiply like the matrix of a, and adjoint_outer(u, v) must be _rmatvec of "
            "u @ v.conj().T. lrframe.testing.check_structure names the fault."
        )
    return complex_matrices


def gives_norm(lift: LinearMap, multiplicity: Array, is_complex: bool) -> bool:
    """Test roughly whether a declared multiplicity gives the norm of the matrix."""
    structure, rng = lift.operator, np.random.default_rng(2)
    generator = noise(rng, lift.size, is_complex)
    matrix = structure.operator(generator.reshape(structure.dims).copy())
    tall = matrix.shape[0] > matrix.shape[1]  # probes along the longer side scatter least
    probes = rng.choice([-1.0, 1.0], (max(matrix.shape), _PROBES)).astype(generator.dtype)
    measured = norm((matrix._rmatmat if tall else matrix._matmat)(probes)) ** 2 / _PROBES
    scatter = 10 / math.sqrt(_PROBES * min(matrix.shape))  # five standard deviations, for a Hankel matrix
    return bool(abs(measured - multiplicity @ np.abs(generator) ** 2) <= scatter * measured)
