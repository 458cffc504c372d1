"""One shrinkage of a structured matrix, and the way back to its generator."""

import numpy as np

from lrframe.engine.reweighting.weights import gains
from lrframe.engine.subspace import Subspace
from lrframe.protocols import Penalty, Structure
from lrframe.support.linear import Array, LinearMap


def shrunk(structure: Structure, penalty: Penalty, generator: Array, unit: float) -> Array:
    """Return Λ⁺X, for the X that minimises p(X) + ‖X − Λa‖². ``unit`` is the generator's, in the penalty's."""
    lift, is_complex = LinearMap(structure, "structure"), np.iscomplexobj(generator)
    levels, vectors = np.linalg.eigh(structure.row_gram(generator))
    count = min(structure.dimsd)
    factors = gains(penalty, np.sqrt(levels[::-1][:count].clip(0)) * unit)
    kept = np.flatnonzero(factors)
    vectors = vectors[:, len(levels) - 1 - kept]
    matrix = lift.forward(generator.ravel()).reshape(structure.dimsd)
    sums = lift.adjoint(((vectors * factors[kept]) @ (vectors.conj().T @ matrix)).ravel())
    sums = sums.astype(complex, copy=False) if is_complex else sums.real
    if structure.multiplicity is None:
        return Subspace(lift, is_complex).solve(sums).reshape(generator.shape)
    return (sums / np.ravel(structure.multiplicity)).reshape(generator.shape)
