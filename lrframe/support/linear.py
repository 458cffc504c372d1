"""Apply any pylops operator safely to real or complex vectors, and probe what it is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

Array = NDArray[Any]
Map = Callable[[Array], Array]


def as_float(values: Any, name: str) -> Array:
    """Copy ``values`` to a float64 or complex128 array in C order, with NaN for masked entries."""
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


def norm(array: Array) -> float:
    vector = flat_real(array)
    return float(np.sqrt(vector @ vector))


def noise(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    return rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)


def scatter_add(cells: Array, values: Array, size: int) -> Array:
    """Sum ``values`` into ``size`` cells: the adjoint of ``x[cells]``."""
    total = np.bincount(cells, values.real, size)
    return total + 1j * np.bincount(cells, values.imag, size) if np.iscomplexobj(values) else total


def probe_diagonal(apply: Map, size: int, is_complex: bool, guess: Array | None = None) -> Array | None:
    """Return the diagonal of a self-adjoint map, or None if the map is not diagonal (or not ``guess``)."""
    if guess is None:
        guess = np.array(apply(np.ones(size, complex if is_complex else float)).real)
    rng = np.random.default_rng(0)
    for _ in range(2):
        x = noise(rng, size, is_complex)
        x += x / np.abs(x)  # away from zero, so that each cell is tested to its own relative accuracy
        if not np.all(np.abs(apply(x) - guess * x) <= 1e-12 * np.abs(guess * x)):
            return None
    return guess


class LinearMap:
    """A pylops operator on flat double-precision vectors, which never loses an imaginary part.

    An operator of real dtype is applied to the real and imaginary parts in turn, unless it sets
    ``_takes_complex``. One that is only real-linear is given what its own adjoint returns.
    """

    def __init__(self, operator: LinearOperator, role: str) -> None:
        self.operator = operator
        self.name = f"the {role} {type(operator).__name__}"
        self.rows, self.size = (int(n) for n in operator.shape)
        self.clinear = bool(operator.clinear)
        declared_complex = operator.dtype.kind == "c"
        self._split = self.clinear and not (declared_complex or getattr(operator, "_takes_complex", False))
        rng = np.random.default_rng(0)
        if self.clinear:
            self._real_domain = False
            self.needs_complex = declared_complex or np.iscomplexobj(self.forward(rng.random(self.size)))
        else:
            self.needs_complex = bool(np.any(self.adjoint(noise(rng, self.rows, True)).imag))
            self._real_domain = not self.needs_complex

    def _apply(self, method: Map, x: Array, size: int) -> Array:
        if self._split and x.dtype.kind == "c":
            return self._apply(method, x.real.copy(), size) + 1j * self._apply(method, x.imag.copy(), size)
        if self.clinear and x.dtype.kind != "c" and self.operator.dtype.kind == "c":
            x = x.astype(complex)
        y = np.asarray(method(x))
        if y.size != size:
            raise ValueError(
                f"{method.__name__} of {self.name} returned {y.size} values where its shape "
                f"{self.operator.shape} promises {size}. Check its dims and dimsd."
            )
        return y.reshape(-1).astype(complex if y.dtype.kind == "c" else float, copy=False)

    def forward(self, x: Array) -> Array:
        return self._apply(self.operator._matvec, x.real if self._real_domain else x, self.rows)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.operator._rmatvec, y, self.size)

    def check_adjoint(self, is_complex: bool) -> bool:
        """Run the dot test in the real inner product, and return whether the range is complex."""
        rng = np.random.default_rng(1)
        for _ in range(2):
            x = noise(rng, self.size, is_complex)
            image = self.forward(x.copy())
            y = noise(rng, self.rows, np.iscomplexobj(image))
            back = self.adjoint(y.copy())
            left, right = complex(np.vdot(y, image)).real, complex(np.vdot(back, x)).real
            if not abs(left - right) <= 1e-10 * (norm(image) + norm(back)):
                raise ValueError(
                    f"The adjoint of {self.name} is wrong: Re<y, Op x> = {left:.12g} but Re<Op* y, x> = "
                    f"{right:.12g}. _rmatvec must be the conjugate transpose of _matvec (it sums repeated "
                    "entries, and does not average them), and both must work in double precision."
                )
        return np.iscomplexobj(image) if self.clinear else bool(np.any(image.imag))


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
