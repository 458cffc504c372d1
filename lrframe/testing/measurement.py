"""Check a measurement."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem, checked_measurement
from lrframe.penalties import NuclearNorm
from lrframe.structures import Hankel
from lrframe.support.linear import LinearMap, noise, norm
from lrframe.testing.common import close, require, resolve, running
from lrframe.testing.operators import check_operator


def check_measurement(measurement: str | LinearOperator | ArrayLike, /, **options: Any) -> None:
    """Check that a measurement keeps its contract with the engine.

    This tests linearity and the adjoint on real and complex generators, and pickling. Then the engine must
    recover a generator from data built so that it is the minimiser. A measurement need not be injective.

    Parameters
    ----------
    measurement : str, pylops.LinearOperator or matrix
        A registered name or an object.
    **options
        For the factory of a name, as in `lrframe.solve`. ``size`` defaults to 15.

    Raises
    ------
    AssertionError
        At the first fault, with its remedy.

    Examples
    --------
    >>> check_measurement("restriction", size=9, cells=[0, 3, 3, 8])
    """
    part = resolve("measurement", measurement, options)
    with running("Reading the measurement", ""):
        part = checked_measurement(part)
    measure, fields = check_operator(part, "measurement")
    for is_complex in fields:
        with running(f"Solving a small problem with {measure.name}", ""):
            _check_recovery(measure, is_complex)


def _check_recovery(measure: LinearMap, is_complex: bool) -> None:
    """a = G*y is the minimiser of 2‖a‖·‖x‖ + μ‖Gx − f‖² for f = Ga + y/μ. ‖x‖ is the nuclear norm of one row."""
    x = noise(np.random.default_rng(2), measure.size, is_complex)
    for _ in range(3):  # towards the leading singular vector, to scale the weight
        y = measure.forward(x / norm(x)).copy()
        require(y.any(), f"Every value that {measure.name} gives is zero. Check its coefficients.")
        x = measure.adjoint(y.copy()).copy()
    x, y, weight = x / norm(x), y / norm(x), 1 / norm(x)
    data = measure.forward(x.copy()) + y / weight
    problem = Problem(Hankel(measure.size, rows=1), measure.operator, NuclearNorm(2.0), data, weights=weight)
    require(
        close(iterate(problem, tol=1e-9, max_iter=1000).generator, x, 1e-5),
        f"The engine did not recover a known generator through {measure.name}. Check that it is linear and has "
        "the right adjoint for inputs of every size.",
    )
