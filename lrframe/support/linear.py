"""Apply any pylops operator safely to real or complex vectors, and probe what it is."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from lrframe.support.ducks import in_memory

Array = NDArray[Any]
Map = Callable[[Array], Array]
Shape = tuple[int, ...]

EPS = float(np.finfo(float).eps)
SINGLE_ERROR = 1e-5  # the relative error that single precision explains: about a hundred of its roundings
_ADJOINT_ERROR = 1e-10  # the relative error allowed in a dot test: far above double rounding, far below single
_DIAGONAL_ERROR = 1e-12  # the relative error allowed in each cell of a diagonal map, which sums few terms
_NONLINEAR = 1e-2  # a relative departure from linearity that no rounding explains, even after cancellation
_CHANCE = 10  # a dot test's error is a random sum of the roundings: this many standard deviations bound it
_SPREAD = math.sqrt(1 / 12)  # the standard deviation of a uniform draw of width 1
_DOUBLE = {np.dtype(np.float32): np.dtype(np.float64), np.dtype(np.complex64): np.dtype(np.complex128)}


def as_float(values: Any, name: str) -> Array:
    """Copy ``values`` to a float64 or complex128 array in C order, with NaN for masked entries."""
    values = in_memory(values)
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be real or complex numbers, got dtype {array.dtype}.")
    array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def as_double(values: Any) -> Array:
    """Return ``values`` as a float64 or complex128 array, without a copy if they are one."""
    array = np.asarray(values)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def as_factors(left: Any, right: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the factors of ``left @ right.conj().T`` in double precision, checked to give a matrix of this shape."""
    left, right = as_double(left), as_double(right)
    if left.ndim != 2 or (left.shape, right.shape) != tuple((n, left.shape[1]) for n in shape):
        raise ValueError(
            f"left and right must have shapes ({shape[0]}, k) and ({shape[1]}, k), got {left.shape} and {right.shape}."
        )
    return left, right


def flat_real(array: Array) -> Array:
    """View an array as one real vector, whose dot product is the real inner product."""
    return np.ascontiguousarray(array).reshape(-1).view(np.float64)


def single(array: Array) -> Array:
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def norm(array: Array) -> float:
    vector = flat_real(array)
    return float(np.sqrt(vector @ vector))


def noise(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    return rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)


def scatter_add(cells: Array, values: Array, size: int) -> Array:
    """Sum ``values`` into ``size`` cells: the adjoint of ``x[cells]``."""
    total = np.bincount(cells, values.real, size)
    return total + 1j * np.bincount(cells, values.imag, size) if np.iscomplexobj(values) else total


def _uniform(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    """Draw each real part from (−½, ½), several times faster than ``noise``."""
    parts = rng.random(2 * size if is_complex else size)
    parts -= 0.5
    return parts.view(complex) if is_complex else parts


def probe_diagonal(apply: Map, size: int, is_complex: bool, guess: Array | None = None) -> Array | None:
    """Return the diagonal of a self-adjoint map, or None if the map is not diagonal (or not ``guess``)."""
    if guess is None:
        guess = np.array(apply(np.ones(size, complex if is_complex else float)).real)
    x = _uniform(np.random.default_rng(0), size, is_complex)
    parts = flat_real(x)
    spare = np.copysign(0.5, parts)
    parts += spare  # away from zero, so that each cell is tested to its own relative accuracy
    image = apply(x)
    error = np.divide(image, x, out=spare.view(x.dtype) if image.dtype == x.dtype else None)
    error -= guess
    allowed = np.abs(guess, out=parts[:size])
    allowed *= _DIAGONAL_ERROR
    return guess if np.all(np.abs(error, out=error).real <= allowed) else None


def copied_cells(lift: Map, size: int, is_complex: bool) -> Array | None:
    """Return the cell that each entry copies, or −1 for a zero. None means that the entries are not copies."""
    cells = np.rint(lift(np.arange(1, size + 1).astype(complex if is_complex else float)).real).astype(int) - 1
    if cells.min() < -1 or cells.max() >= size:
        return None
    probe = noise(np.random.default_rng(13), size, is_complex)
    return cells if norm(lift(probe) - np.append(probe, 0)[cells]) <= _DIAGONAL_ERROR * math.sqrt(cells.size) else None


def _components(operator: LinearOperator) -> list[LinearOperator]:
    """An operator and all those that it is composed or stacked from."""
    found, pending = {}, [operator]
    while pending:
        part = pending.pop()
        if isinstance(part, LinearOperator) and id(part) not in found:
            found[id(part)] = part
            for value in vars(part).values():
                pending.extend(value if isinstance(value, list | tuple) else [value])
    return list(found.values())


def _in_double(operator: LinearOperator) -> LinearOperator:
    """A copy with its single-precision dtypes and coefficients widened, or the operator if it cannot be copied.

    pylops allocates results in an operator's dtype, so this is all that most need to work in double precision.
    The coefficients keep their values, and the dot test tells whether the copy still rounds.
    """
    values = [value for part in _components(operator) for value in vars(part).values()]
    copies: dict[int, Any] = {id(v): _DOUBLE.get(v, v) for v in values if isinstance(v, np.dtype)}
    copies |= {id(v): v.astype(_DOUBLE.get(v.dtype, v.dtype), copy=False) for v in values if isinstance(v, np.ndarray)}
    try:
        return copy.deepcopy(operator, copies)
    except Exception:  # locks, plans and handles each refuse to be copied in their own way
        return operator


def _rounding(apply: Map, x: Array) -> float:
    """The norm of the rounding in ``apply(x)``, seen by scaling x. It is 0 for a map that is plainly not linear."""
    image = apply(x.copy()).copy()
    error = norm(apply(math.pi * x) / math.pi - image)
    return error if error <= _NONLINEAR * norm(image) else 0.0


class LinearMap:
    """A pylops operator on flat double-precision vectors, which never loses an imaginary part.

    An operator of real dtype is applied to the real and imaginary parts in turn, unless it sets
    ``_takes_complex``, by which its class also vouches for that dtype. One that is only real-linear is given what
    its own adjoint returns. One that has single-precision parts is applied through a copy in double precision.
    A class that sets ``_is_identity`` is spared the probes.
    """

    def __init__(self, operator: LinearOperator, role: str, needs_complex: bool | None = None) -> None:
        self.operator = operator
        self.name = f"the {role} {type(operator).__name__}"
        self.rows, self.size = (int(n) for n in operator.shape)
        self.clinear = bool(operator.clinear)
        self._declared_complex = operator.dtype.kind == "c"
        self._split = self.clinear and not (self._declared_complex or getattr(operator, "_takes_complex", False))
        self.is_identity = bool(vars(type(operator)).get("_is_identity"))  # a subclass may be another map
        self._single = any(getattr(part, "dtype", None) in _DOUBLE for part in _components(operator))
        self._working = _in_double(operator) if self._single else operator
        if needs_complex is not None:
            self.needs_complex = needs_complex

    @cached_property
    def needs_complex(self) -> bool:
        """Whether the generator must be complex. Unless that was given, finding out may apply the operator once."""
        rng = np.random.default_rng(0)
        if not self.clinear:
            return bool(np.any(self.adjoint(_uniform(rng, self.rows, True)).imag))
        if self._declared_complex or vars(type(self.operator)).get("_takes_complex"):
            return self._declared_complex
        return np.iscomplexobj(self.forward(rng.random(self.size)))

    def _apply(self, method: Map, x: Array, size: int) -> Array:
        if self._split and x.dtype.kind == "c":
            return self._apply(method, x.real.copy(), size) + 1j * self._apply(method, x.imag.copy(), size)
        if self.clinear and x.dtype.kind != "c" and self._declared_complex:
            x = x.astype(complex)
        y = np.asarray(method(x))
        if y.size != size:
            raise ValueError(
                f"{method.__name__} of {self.name} returned {y.size} values where its shape "
                f"{self.operator.shape} promises {size}. Check its dims and dimsd."
            )
        return as_double(y.reshape(-1))

    def forward(self, x: Array) -> Array:
        return self._apply(self._working._matvec, x if self.clinear or self.needs_complex else x.real, self.rows)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self._working._rmatvec, y, self.size)

    def check_adjoint(self, is_complex: bool) -> bool:
        """Run the dot test in the real inner product, and return whether the range is complex."""
        if self.is_identity:
            return is_complex
        rng = np.random.default_rng(1)
        xs = _uniform(rng, self.size + 1, is_complex)
        image = self.forward(xs[1:].copy())
        ys = _uniform(rng, self.rows + 1, np.iscomplexobj(image))
        self._dot_test(xs[1:], image, ys[:-1])
        # A second round finds an operator that keeps state. Shifting the draws is cheaper than drawing again.
        image = self.forward(xs[:-1].copy())
        self._dot_test(xs[:-1], image, ys[1:])
        return np.iscomplexobj(image) if self.clinear else bool(np.any(image.imag))

    def _dot_test(self, x: Array, image: Array, y: Array) -> None:
        back = self.adjoint(y.copy())
        left, right = complex(np.vdot(y, image)).real, complex(np.vdot(back, x)).real
        scale = _SPREAD * (norm(image) + norm(back))
        if not abs(left - right) <= _ADJOINT_ERROR * scale:
            raise ValueError(self._fault(x, y, left, right, scale))

    def _fault(self, x: Array, y: Array, left: float, right: float, scale: float) -> str:
        """Say why a dot test failed: for its precision if rounding explains the error, or else for its adjoint."""
        rounding = _CHANCE * _SPREAD * (_rounding(self.forward, x) + _rounding(self.adjoint, y))
        if abs(left - right) <= max(rounding, SINGLE_ERROR * scale if self._single else 0):
            return (
                f"Single precision is not enough: {self.name} rounds its results, by about "
                f'{abs(left - right) / scale:.0e} of their size. Build it and each of its parts with dtype="float64" '
                '(or "complex128"), from double-precision arrays, and cast nothing to single precision inside it.'
            )
        return (
            f"The adjoint of {self.name} is wrong: Re<y, Op x> = {left:.12g} but Re<Op* y, x> = "
            f"{right:.12g}. _rmatvec must be the conjugate transpose of _matvec (it sums repeated "
            "entries, and does not average them), and both must work in double precision."
        )


def orthonormal_rows(rows: Array, loss: float = 30) -> tuple[Array, Array]:
    """Q and R with ``rows = Rᵀ Q``, for a stack ``(B, k, n)``.

    Long rows take Cholesky, if that leaves Q orthonormal to about ``loss`` times the rounding.
    """
    if rows.shape[2] >= 1000 and rows.shape[1]:
        gram = rows.conj() @ rows.mT
        norms = np.sqrt(np.diagonal(gram, 0, 1, 2).real)
        if norms.min() > 1e-150 and np.linalg.eigvalsh(gram / norms[:, None] / norms[:, :, None]).min() > 1 / loss:
            triangle = np.linalg.cholesky(gram, upper=True)
            return np.linalg.inv(triangle).mT @ rows, triangle
    basis, triangle = np.linalg.qr(rows.mT)
    return np.ascontiguousarray(basis.mT), triangle
