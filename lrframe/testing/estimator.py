"""Check an estimator."""

from collections.abc import Iterator

import numpy as np

from lrframe.protocols import Estimator
from lrframe.support.linear import Array
from lrframe.testing.common import close, require, resolve, round_trip, running

_TASKS = ("fill", "denoise", "forecast")
_SIZE = 96


def check_estimator(estimator: str | Estimator, /, sample: Array | None = None) -> None:
    """Check that an estimator keeps its contract with `lrframe.fill`, `lrframe.denoise` and `lrframe.forecast`.

    It is given records for each of its tasks: real and complex, on even and uneven positions. For those that it takes,
    every setting must give finite values of the record's shape and kind, the same each time and after pickling.

    Parameters
    ----------
    estimator : str or lrframe.Estimator
        A registered name or an object.
    sample : array_like, optional
        A real record without gaps, for an estimator that takes only data of some kind. The default is a noisy cycle.

    Raises
    ------
    AssertionError
        At the first fault, with its remedy.

    Examples
    --------
    >>> check_estimator("linear")
    """
    part = resolve("estimator", estimator, {})
    name = type(part).__name__
    require(isinstance(part, Estimator), f"{name} is not an lrframe.Estimator. Derive it from that.")
    is_known = isinstance(part.tasks, tuple | list) and part.tasks and set(part.tasks) <= set(_TASKS)
    require(is_known, f"{name}.tasks is {part.tasks!r}. Make it a tuple of some of {_TASKS}.")
    twin, taken = round_trip(part, name), 0
    for what, *record in _records(part, sample):
        with running(f"{name}.settings, on {what},", "Return no settings for a record that it does not take."):
            settings = list(dict.fromkeys(part.settings(*map(np.copy, record))))
        for setting in settings:
            with running(f"{name}.estimate, on {what},", "Mend it, or return no settings for such a record."):
                first, second = (np.asarray(own.estimate(*map(np.copy, record), setting)) for own in (part, twin))
            where = f"{name}.estimate, on {what} with the setting {setting!r},"
            require(
                first.shape == record[0].shape,
                f"{where} gave the shape {first.shape}. Return one value for each position.",
            )
            require(
                np.isfinite(first).all(),
                f"{where} gave NaN or infinity. The values of zero weight are NaN: leave them out.",
            )
            require(
                np.iscomplexobj(first) == np.iscomplexobj(record[0]),
                f"{where} gave {first.dtype}. Return values of the record's kind.",
            )
            require(
                close(second, first), f"{where} gave two different answers. Seed its random numbers, and keep no state."
            )
        taken += bool(settings)
    require(taken, f"{name} took none of the records. Pass one that it takes as sample=.")


def _records(estimator: Estimator, sample: Array | None) -> Iterator[tuple[str, Array, Array, Array]]:
    """Each with a description, its values, its weights and its positions."""
    rng = np.random.default_rng(0)
    real = (
        5 + np.cos(np.pi * np.arange(_SIZE) / 6) + rng.normal(0, 0.1, _SIZE)
        if sample is None
        else np.asarray(sample, float)
    )
    cells = np.arange(len(real), dtype=float)
    hidden = {
        "fill": (cells % 7 == 0) | (cells == cells[-1]),
        "denoise": cells < 0,
        "forecast": cells > 0.85 * len(real),
    }
    kinds = [("real", real, cells), ("complex", real + 1j * np.roll(real, 3), cells)]
    for kind, values, positions in [*kinds, ("uneven", real, cells + rng.uniform(0, 0.6, len(real)))]:
        for task in estimator.tasks:
            yield f"a {kind} record to {task}", np.where(hidden[task], np.nan, values), 1.0 - hidden[task], positions
