"""A plugin's estimator competes in `fill`, `denoise` and `forecast` as the built-in methods do."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.FitWarning")

TEMPLATE = np.random.default_rng(0).normal(size=330)  # which no built-in method can know
RECORD = (50 + 3 * TEMPLATE + np.random.default_rng(1).normal(0, 0.3, 330))[:300]


class Template(lr.Estimator):
    def settings(self, values, weights, positions):
        return [7, 0] if np.isrealobj(values) else []

    def estimate(self, values, weights, positions, setting):
        shape = np.roll(TEMPLATE, setting)[positions.astype(int)]
        seen = weights > 0
        values[:] = np.polyval(np.polyfit(shape[seen], values[seen], 1), shape)  # the arrays are its own
        return values


@pytest.fixture
def plugin():
    def register(factory):
        lr.register(lr.hookimpl(specname="lrframe_estimators")(lambda: {"mine": factory}), "estimators")

    yield register
    lr.unregister("estimators")


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("method", ["auto", "mine"])
def test_it_wins_each_task_with_its_best_setting(plugin, method):
    plugin(Template)
    truth, holed = 50 + 3 * TEMPLATE, xr.DataArray(np.where(np.arange(300) % 9 == 4, np.nan, RECORD), dims="t")
    filled, cleaned = lr.fill(holed, method=method), lr.denoise(xr.DataArray(RECORD, dims="t"), method=method)
    ahead = lr.forecast(RECORD, 30, method=method)
    assert filled.fill_method == cleaned.denoise_method == ahead.method == "mine"
    assert max(rms((filled - truth[:300])[4::9]), rms(cleaned - truth[:300]), rms(ahead.prediction - truth[300:])) < 0.1
    assert 0.2 < filled.fill_error < 0.45 and 0.2 < ahead.prediction_std.mean() < 1.2
    lazy = lr.fill(holed.chunk(), method=method)
    lr.unregister("estimators")
    np.testing.assert_array_equal(lazy, filled)
    plugin(Template)


def test_an_object_needs_no_registration():
    assert rms(lr.forecast(RECORD, 30, method=Template()).prediction - 50 - 3 * TEMPLATE[300:]) < 0.1
    assert lr.denoise(xr.DataArray(RECORD, dims="t"), method=Template()).denoise_method == "Template"


def test_a_poor_one_changes_nothing(plugin):
    t = np.arange(300)
    data = np.cos(t / 3) + RECORD / 30
    holed = np.where(t % 9 == 4, np.nan, data)
    before = lr.fill(holed), lr.denoise(data), lr.forecast(data[::-1], 9).prediction

    class Zero(lr.Estimator):
        def estimate(self, values, weights, positions, setting):
            return np.zeros(len(values))

    plugin(Zero)
    for old, new in zip(before, (lr.fill(holed), lr.denoise(data), lr.forecast(data[::-1], 9).prediction), strict=True):
        np.testing.assert_allclose(new, old)


def test_refusals_and_faults_name_the_estimator(plugin):
    plugin(Template)
    for task in (lr.fill, lr.denoise, lambda data, **options: lr.forecast(data, 2, **options)):
        with pytest.raises(ValueError, match="does not take this series"):
            task(np.r_[RECORD, np.nan] + 1j, method="mine")
    with pytest.raises(ValueError, match="one axis"):
        lr.denoise(RECORD.reshape(15, 20), method="mine")
    plugin(type("Short", (Template,), {"estimate": lambda *arguments: np.zeros(3), "tasks": ("fill",)}))
    with pytest.raises(ValueError, match="'mine' must return 301 finite"):
        lr.fill(np.r_[RECORD, np.nan])
    with pytest.raises(ValueError, match="not known"):
        lr.denoise(RECORD, method="mine")
    plugin(lambda: 3)
    with pytest.raises(TypeError, match=r"instance of lrframe\.Estimator"):
        lr.fill(RECORD)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["linear", "mean", "kriging", "smooth", "cycles", "modes", "lowrank", "local", "steps"]
)
def test_the_built_in_methods_are_registered_and_pass_the_check(name):
    assert name in lr.plugins().query("kind == 'estimator' and provider == 'lrframe'").name.values
    lr.testing.check_estimator(name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tasks": "fill"}, "tuple"),
        ({"settings": lambda *arguments: []}, "took none"),
        ({"settings": lambda *arguments: [[1]]}, "unhashable"),
        ({"estimate": lambda self, values, *rest: values}, "NaN"),
        ({"estimate": lambda self, values, *rest: np.zeros(2)}, "shape"),
        ({"estimate": lambda self, values, *rest: np.zeros(len(values), complex)}, "kind"),
        ({"estimate": lambda self, values, *rest: np.random.default_rng().random(len(values))}, "different answers"),
    ],
)
def test_the_check_names_each_fault(changes, message):
    lr.testing.check_estimator(Template())
    with pytest.raises(AssertionError, match=message):
        lr.testing.check_estimator(type("Faulty", (Template,), changes)())


@pytest.mark.slow
def test_fill_and_denoise_gain_from_cycles_that_wander():
    rng, t = np.random.default_rng(0), np.arange(800)
    truth = xr.DataArray(2 * np.cos(t / 3 + rng.normal(0, 0.08, (6, 800)).cumsum(1)) + np.sin(t / 90), dims=("s", "t"))
    data, gaps = truth + rng.normal(0, 0.4, truth.shape), xr.DataArray(t % 100 > 84, dims="t")
    fills = [lr.fill(data.where(~gaps), dim="t", method=own) for own in ("auto", "cycles", "kriging")]
    filters = [lr.denoise(data, dim="t", method=own) for own in ("auto", "cycles", "smooth")]
    for auto, cycles, steady in ([rms((own - truth).where(gaps)) for own in results] for results in (fills, filters)):
        assert cycles < 0.9 * steady and auto < steady
    assert fills[0].fill_method.str.contains("cycles").any() and (filters[0].denoise_method == "cycles").any()
