"""Check the two products of a structure against its matrix."""

import itertools
from typing import Any

import numpy as np
from pylops import LinearOperator

from lrframe.protocols import Structure, offers_products
from lrframe.support.linear import SINGLE_ERROR, Array, LinearMap, noise
from lrframe.support.weighted import DROP
from lrframe.testing.common import close, require, running

_WIDTHS = (1, 3)  # columns in a block: one finds a squeezed axis, and several find columns that are mixed up
_DEFAULT = "Mend it, or delete the method to use the default."


def check_products(lift: LinearMap, generator: Array, matrix: Array) -> None:
    """Check ``operator`` and ``adjoint_outer``, given the matrix of a flat generator."""
    structure = lift.operator
    fields = [False, True] if np.iscomplexobj(matrix) else [False]
    if callable(getattr(structure, "operator", None)):
        name = f"operator(a) of {lift.name}"
        with running(name, _DEFAULT):
            operator = structure.operator(generator.reshape(structure.dims).copy())
            _check_vectors(operator, matrix, name)
        if offers_products(structure):
            _check_blocks(operator, "_matmat", matrix, fields, name)
            _check_blocks(operator, "_rmatmat", matrix.conj().T, fields, name)
    if isinstance(structure, Structure) and type(structure).adjoint_outer is not Structure.adjoint_outer:
        rng = np.random.default_rng(5)
        for width, first, second in itertools.product((*_WIDTHS, 0), fields, fields):
            _check_outer(lift, _block(rng, matrix.shape[0], width, first), _block(rng, matrix.shape[1], width, second))


def _block(rng: np.random.Generator, rows: int, width: int, is_complex: bool) -> Array:
    return noise(rng, rows * width, is_complex).reshape(rows, width)


def _call(method: Any, blocks: list[Array], name: str, remedy: str) -> Array:
    """Call the author's method on copies of some blocks, which it must leave as they are."""
    given = [block.copy() for block in blocks]
    with running(name, remedy):
        result = np.asarray(method(*given))
    require(all(map(np.array_equal, given, blocks)), f"{name} changes its input. Work on a copy.")
    return result


def _check_vectors(operator: LinearOperator, matrix: Array, name: str) -> None:
    require(
        isinstance(operator, LinearOperator) and tuple(operator.shape) == matrix.shape,
        f"{name} must return a pylops operator of shape {matrix.shape}, got {operator!r}.",
    )
    products, rng = LinearMap(operator, "operator"), np.random.default_rng(3)
    for is_complex in (False, True):
        x, y = noise(rng, matrix.shape[1], is_complex), noise(rng, matrix.shape[0], is_complex)
        require(
            close(products.forward(x.copy()), matrix @ x) and close(products.adjoint(y.copy()), matrix.conj().T @ y),
            f"{name} does not multiply like the matrix that _matvec builds, or like its conjugate transpose. "
            f"{_DEFAULT}",
        )


def _check_blocks(operator: LinearOperator, method: str, matrix: Array, fields: list[bool], owner: str) -> None:
    name, rng = f"{method} of {owner}", np.random.default_rng(4)
    remedy = f"Mend it, or delete {method} and pylops will loop over the columns."
    for width, is_complex in itertools.product(_WIDTHS, fields):
        block = _block(rng, matrix.shape[1], width, is_complex)
        got, expected = _call(getattr(operator, method), [block], name, remedy), matrix @ block
        require(
            got.shape == expected.shape,
            f"{name} returned shape {got.shape} for a block of shape {block.shape}. It must return {expected.shape}: "
            "one column for each column of the block.",
        )
        if not close(got, expected):
            fault = _fault(got, expected, [matrix.conj() @ block, matrix @ block.conj(), expected.conj()])
            raise AssertionError(f"{name} does not multiply a block as it does each column. {fault}{remedy}")


def _check_outer(lift: LinearMap, left: Array, right: Array) -> None:
    name = f"adjoint_outer of {lift.name}"
    remedy = _DEFAULT if left.size else "Factors may have no columns: return zeros for those."
    got = _call(lift.operator.adjoint_outer, [left, right], name, remedy)
    expected = lift.adjoint((left @ right.conj().T).ravel())
    require(got.shape == expected.shape, f"{name} must return a flat array of {lift.size}, got {got.shape}. {remedy}")
    if not close(got, expected):
        slips = [left @ right.T, left.conj() @ right.T, left.conj() @ right.conj().T]
        fault = _fault(got, expected, [lift.adjoint(slip.ravel()) for slip in slips])
        raise AssertionError(f"{name} is not _rmatvec of left @ right.conj().T. {fault}{remedy}")
    require(
        np.iscomplexobj(expected) or not np.iscomplexobj(got),
        f"{name} returns complex values where _rmatvec returns real ones. Take the real part in that case.",
    )


def _fault(got: Array, expected: Array, misconjugated: list[Array]) -> str:
    """Name the slip that explains a wrong product, if a common one does."""
    if close(got, expected.real):
        return "It drops the imaginary part. "
    if any(close(got, values) for values in misconjugated):
        return "A conjugate is missing or misplaced. "
    return "It is right to single precision only. " if close(got, expected, SINGLE_ERROR) else ""


def check_rows(lift: LinearMap, generator: Array, matrix: Array) -> None:
    """Check ``row_gram`` and ``weighted_solver``, where a structure has its own."""
    structure, rng = lift.operator, np.random.default_rng(5)
    if not isinstance(structure, Structure):
        return
    generator, name = generator.reshape(structure.dims), f"row_gram of {lift.name}"
    gram = _call(structure.row_gram, [generator], name, _DEFAULT)
    require(
        gram.shape == (len(matrix),) * 2 and close(gram, matrix @ matrix.conj().T), f"{name} is not AA*. {_DEFAULT}"
    )
    if type(structure).weighted_solver is Structure.weighted_solver:
        return
    unknown, name = rng.random(generator.shape) < 0.5, f"weighted_solver of {lift.name}"
    unknown.flat[0] = True
    weight = np.eye(len(gram)) + gram / np.trace(gram).real
    blocks = [weight, generator, rng.random(unknown.sum()), 2 * generator[unknown]]
    found = _call(structure.weighted_solver(unknown), blocks, name, _DEFAULT)
    expected = Structure.weighted_solver(structure, unknown)(*blocks)
    require(
        found.shape == expected.shape and close(found, expected, 10 * DROP),
        f"{name} does not minimise tr(A*WA) + Σ stiffness·|cell − anchor|². {_DEFAULT}",
    )
