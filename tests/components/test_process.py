"""The Gaussian process against dense algebra."""

import numpy as np
import pytest

from lrframe.noise.process.covariance import Covariance
from lrframe.noise.process.likelihood import _Objective, likeliest
from lrframe.noise.process.model import (
    GAIN,
    ROUGH,
    SLOPE,
    SMOOTH,
    SMOOTHER,
    STEP,
    WHITE,
    Model,
    Series,
    cycle_term,
    level_term,
    plain_term,
)


@pytest.mark.parametrize("size", [1, 3, 5, 12, 33])
def test_the_recursions_agree_with_dense_algebra(size):
    rng, count = np.random.default_rng(size), 25
    times, columns = np.sort(rng.integers(0, 20, count) / 20), rng.normal(size=(count, size))
    variances, rates = rng.random(size), 5 * rng.random(size) * (np.arange(size) != 2)
    weights, values = rng.random(count) * (rng.random(count) > 0.2), rng.normal(size=(count, 3))
    lags, seen = np.abs(times[:, None] - times), weights > 0
    each = np.einsum("tj,sj,j,tsj->jts", columns, columns, variances, np.exp(-lags[..., None] * rates))
    inverse = np.zeros((count, count))
    inverse[np.ix_(seen, seen)] = np.linalg.inv(each.sum(0)[np.ix_(seen, seen)] + np.diag(1 / weights[seen]))

    covariance = Covariance(times, columns, variances, rates, weights)
    white, slopes = covariance.whiten(values), covariance.slopes()
    forces, group = covariance.forces(covariance.whiten(values[:, 0])), np.arange(size) % 2 == 0
    part = each[group].sum(0)
    assert covariance.log_det == pytest.approx(-np.linalg.slogdet(inverse[np.ix_(seen, seen)])[1])
    assert np.allclose(white.T @ white, values.T @ inverse @ values)
    assert np.allclose(forces, inverse @ values[:, 0])
    assert np.allclose((columns * covariance.spread(forces)[0]).T, each @ forces)
    assert np.allclose(slopes.diagonal, inverse.diagonal())
    assert np.allclose(slopes.rates, -(each * lags * inverse).sum((1, 2)))
    assert np.allclose(covariance.posterior_variances(group[None])[0], (part - part @ inverse @ part).diagonal())


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [1, 2])
def test_the_gradient_is_that_of_the_deviance(kind, count):
    rng, ones = np.random.default_rng(0), np.full(count, 0.3)
    values = rng.normal(size=(count, 120)).view(kind)
    size = values.shape[1]
    series = Series(np.sort(rng.uniform(-0.5, 0.5, size)), values, rng.uniform(0.5, 2, size), size)
    terms = [plain_term(WHITE, ones), level_term(count), plain_term(SLOPE, ones), plain_term(STEP, ones, place=0.1)]
    terms += [plain_term(own, ones, 5.0) for own in (ROUGH, SMOOTH, SMOOTHER)]
    terms += [cycle_term(40.0, 2.0, [1, 3], np.outer(ones, [1, 0.5])), plain_term(GAIN, ones, 2.0, pattern=((40, 1j),))]
    objective = _Objective(Model(terms, series), series)
    start = objective.start
    gradient = objective.derivatives(start, objective.at(start)[1])[0]
    differences = [objective.at(start + step)[0] - objective.at(start - step)[0] for step in 1e-5 * np.eye(len(start))]
    assert np.allclose(gradient, np.divide(differences, 2e-5), atol=1e-5)


def test_the_likeliest_memory_is_the_true_one_within_its_errors():
    from component_families import red

    rng, size = np.random.default_rng(0), 4000
    values = red(rng, size, np.exp(-0.1), 0.8) + rng.normal(0, 0.5, size)
    series = Series(np.linspace(-0.5, 0.5, size), values[None], np.ones(size), size - 1)
    fitted = likeliest([plain_term(WHITE, np.ones(1)), plain_term(ROUGH, np.ones(1), 10.0)], series)
    misses = np.hstack([term.parameters[0] for term in fitted.terms]) - np.log([0.25, 0.64, 0.1 * size])
    errors = np.r_[fitted.errors(0), fitted.errors(1)]
    assert (np.abs(misses) < 3 * errors).all() and errors.max() < 0.15
