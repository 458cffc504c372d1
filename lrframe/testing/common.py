"""What the checks of all kinds of part share."""

import io
import math
import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numpy as np

from lrframe import registry
from lrframe.support.checks import as_dims

_DEFAULT_SIZE = 15


def resolve(kind: str, part: Any, options: dict[str, Any]) -> Any:
    """Return the part as an object, building it as a task would if it is given by name."""
    if not isinstance(part, str):
        if options:
            raise TypeError(f"Options such as {min(options)}= are for a {kind} given by name, and this is an object.")
        if isinstance(part, type):
            raise AssertionError(f"{part.__name__} is a class. Pass an instance: {part.__name__}(...).")
        return part
    entry = registry.lookup(kind, part)
    accepted = entry.parameters().keys() | {"size", "dims"}
    if unknown := sorted(options.keys() - accepted):
        raise TypeError(f"The {kind} {part!r} takes no {unknown[0]}=. It takes {', '.join(sorted(accepted))}.")
    if "dimsd" in options and not options.keys() & {"size", "dims"}:
        return entry.build(options)
    dims = as_dims(options.get("dims", options.get("size", _DEFAULT_SIZE)))
    return entry.build({"size": math.prod(dims), "dims": dims} | options)


def require(condition: Any, message: str) -> None:
    """Assert, even under ``python -O``."""
    if not condition:
        raise AssertionError(message)


def close(got: Any, expected: Any, tolerance: float = 1e-10) -> bool:
    """Compare two arrays in shape, and in value relative to the largest entry."""
    got, expected = np.asarray(got), np.asarray(expected)
    return got.shape == expected.shape and bool(np.abs(got - expected).max() <= tolerance * np.abs(expected).max())


@contextmanager
def running(what: str, remedy: str) -> Iterator[None]:
    """Turn an error in the author's code, or a cast that loses an imaginary part, into a failed check."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            yield
        except AssertionError:
            raise
        except np.exceptions.ComplexWarning as error:
            raise AssertionError(
                f"{what} drops an imaginary part: it casts complex values to real. Allocate arrays with "
                "np.result_type of the input and the coefficients, or write .real where that is meant."
            ) from error
        except Exception as error:
            raise AssertionError(f"{what} raised {type(error).__name__}: {error} {remedy}".rstrip()) from error


def round_trip(part: Any, name: str) -> Any:
    """Pickle a part and load it. Classes and functions are exempt, because dask sends those by value."""
    code: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            if not isinstance(obj, type | FunctionType):
                return None
            code.append(obj)
            return len(code) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: int) -> Any:
            return code[pid]

    remedy = "- dask workers need a copy. Leave locks, files and plans out in __getstate__, and rebuild them on use."
    with running(f"Pickling {name}", remedy):
        stream = io.BytesIO()
        Pickler(stream).dump(part)
        return Unpickler(io.BytesIO(stream.getvalue())).load()
