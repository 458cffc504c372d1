"""A cycle that wanders gets a caveat and wider errors, and steady modes do not."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import lrframe as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.FitWarning")  # the tests read them from the result

T, TURN = np.arange(900), 2 * np.pi / 25
POLE = np.exp((-0.02 + 1j) * TURN)
KINDS = {
    "phase": lambda rng: np.cos(TURN * T + rng.normal(0, 0.07, 900).cumsum()),
    "resonance": lambda rng: lfilter([0.05], [1, -2 * POLE.real, abs(POLE) ** 2], rng.normal(size=2900))[2000:],
    "complex": lambda rng: np.exp(-1j * (TURN * T + rng.normal(0, 0.07, 900).cumsum())),
}
STEADY = {
    "pair": lambda rng: np.cos(TURN * T) + 0.7 * np.cos((TURN + rng.uniform(0.005, 0.03)) * T + 1),
    "decays": lambda rng: (
        np.exp(-T / 200) * np.cos(TURN * T) + np.exp(-T / rng.uniform(90, 900)) * np.cos(1.1 * TURN * T)
    ),
}


def batch(kind, count=12):
    rng = np.random.default_rng(0)
    return xr.DataArray([kind(rng) + rng.normal(0, 0.2, 900) for _ in range(count)], dims=("s", "t"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("given", [False, True])
def test_the_caveat_names_decompose_and_the_errors_cover_the_centre(kind, given):
    ds = lr.fit(batch(KINDS[kind]), (1 if kind == "complex" else 2) if given else None, dim="t")
    assert ds.caveats.str.contains("decompose").mean() > 0.9
    first = ds.isel(
        mode=abs(abs(ds.frequency) - 0.04).argmin("mode") if given else (abs(ds.frequency) > 0.01).argmax("mode")
    )
    assert 0.2 < (abs(abs(first.frequency) - 0.04) / first.frequency_std).median() < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", STEADY)
def test_close_modes_are_not_taken_for_one_that_wanders(kind):
    assert not lr.fit(batch(STEADY[kind]), dim="t").caveats.str.contains("decompose").any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"fmin": 0.03, "fmax": 0.05}, {"harmonics": 2}, {"loss": "huber"}, {"damped": False}, {"weights": 1 + T % 3},
     {"x": T + np.random.default_rng(1).uniform(-0.4, 0.4, 900)},
     {"measurement": lfilter([0.75, 0.25], 1, np.eye(900), 0)}],
    ids=lambda options: next(iter(options)),
)  # fmt: skip
def test_every_route_gives_it(options):
    assert sum("decompose" in lr.fit(own, **options).caveats.item() for own in batch(KINDS["phase"], 4).values) >= 3


def test_channels_give_it():
    data = batch(KINDS["phase"], 1)[0] * xr.DataArray([1, -2], dims="c") + np.random.default_rng(1).normal(
        0, 0.2, (900, 2)
    )
    assert "decompose" in lr.fit(data, dim="t", shared="c").caveats.item()
