"""Check that a pylops operator is linear and has the right adjoint, calling it as the engine does."""

import numpy as np
from pylops import LinearOperator

from lrframe.support.linear import SINGLE_ERROR, Array, LinearMap, Map, noise, norm
from lrframe.testing.common import close, require, round_trip, running

_FLAT = "It must take and return flat arrays: reshape the input with self.dims or self.dimsd."


def check_operator(operator: LinearOperator, role: str) -> tuple[LinearMap, list[bool]]:
    """Return the checked map, and for each kind of generator that it takes, whether that is complex."""
    name = f"the {role} {type(operator).__name__}"
    require(
        isinstance(operator, LinearOperator),
        f"A {role} must be a pylops.LinearOperator, got {type(operator)}. Subclass that, or lrframe.Structure.",
    )
    with running(f"Reading the shape and dtype of {name}", "Call super().__init__(dims=, dimsd=, dtype=)."):
        _ = operator.shape, operator.dtype.kind
    with running(f"Applying {name}", _FLAT):
        linear = LinearMap(operator, role)
        fields = [False, True] if not linear.needs_complex and linear.clinear else [linear.needs_complex]
    rng = np.random.default_rng(0)
    for is_complex in fields:
        with running(f"_matvec of {name}", _FLAT):
            x = noise(rng, linear.size, is_complex)
            image = _check_linear(linear.forward, x, f"_matvec of {name}", linear.clinear)
        with running(f"_rmatvec of {name}", _FLAT):
            y = noise(rng, linear.rows, is_complex or np.iscomplexobj(image))
            _check_linear(linear.adjoint, y, f"_rmatvec of {name}", linear.clinear)
            _check_adjoint(linear, x, y)
    if not linear.clinear and not linear.needs_complex and operator.dtype.kind == "c":
        require(
            np.any(image.imag),
            f"_rmatvec of {name} drops the imaginary part: it returns real values, so the generator is taken as "
            "real, and then the output is real too. Return complex values, or declare a real dtype.",
        )
    copy = round_trip(operator, name)
    with running(f"A pickled copy of {name}", "Restore all its state in __setstate__."):
        twin = LinearMap(copy, role)
        require(
            close(twin.forward(x.copy()), image) and close(twin.adjoint(y.copy()), linear.adjoint(y.copy())),
            f"A pickled copy of {name} gives other values. Restore all its state in __setstate__.",
        )
    return linear, fields


def _check_linear(apply: Map, x: Array, name: str, clinear: bool) -> Array:
    given = x.copy()
    first = apply(given)
    image = first.copy()
    require(np.array_equal(given, x), f"{name} changes its input. Work on a copy.")
    require(np.isfinite(image).all(), f"{name} returns NaN or infinity. Check its coefficients, and any np.empty.")
    other = noise(np.random.default_rng(1), x.size, np.iscomplexobj(x))
    second = apply(other.copy()).copy()
    require(np.array_equal(first, image), f"{name} overwrites its last result. Return a new array at each call.")
    require(close(apply(x.copy()), image), f"{name} gives different results for one input. Keep no state in it.")
    mixed, expected = apply(0.7 * x - 1.3 * other), 0.7 * image - 1.3 * second
    require(close(mixed, expected, SINGLE_ERROR), f"{name} is not linear. Remove any constant term, abs or clipping.")
    require(close(mixed, expected), f"{name} is linear to single precision only. Work in float64 or complex128.")
    if clinear and np.iscomplexobj(x) and not close(apply(1j * x), 1j * image):
        lost = close(apply(x.real + 0j), image) or not np.any(image.imag)
        fault = "drops the imaginary part" if lost else "conjugates some of its input"
        raise AssertionError(
            f"{name} {fault}, so it is not linear over the complex numbers. Remove the .real or .conj() on its "
            "input or output. If the map is meant to be linear over the reals only, pass clinear=False."
        )
    return image


def _check_adjoint(linear: LinearMap, x: Array, y: Array) -> None:
    image, back = linear.forward(x.copy()), linear.adjoint(y.copy())
    left, right = complex(np.vdot(y, image)), complex(np.vdot(back, x))
    tolerance = 1e-10 * (norm(image) + norm(back))
    if not (linear.clinear and (left.imag or right.imag)):
        left, right = left.real, right.real
    if abs(left - right) <= tolerance:
        return
    if linear.clinear and abs(y @ image - back @ x) <= tolerance:
        remedy = "A conjugate is missing: _rmatvec is the plain transpose. Conjugate the coefficients in it."
    elif not linear.clinear:
        remedy = (
            "With clinear=False it is the adjoint for Re<x, y>: conjugate each entry that _matvec conjugates, "
            "and take the real part only where _matvec does."
        )
    else:
        remedy = (
            "_rmatvec must be the conjugate transpose of _matvec, and not its inverse: it sums repeated entries "
            "(with np.add.at or np.bincount, since a[cells] += ... counts each once), and does not average them."
        )
    raise AssertionError(
        f"The adjoint of {linear.name} is wrong: <y, Op x> = {left:.10g} but <Op* y, x> = {right:.10g}. {remedy}"
    )
