"""A quick subset of benchmarks/scorecard.py, and checks of its judge."""

import itertools

import numpy as np
import pytest

import lrframe as lr

import families
import verdicts

SEEDS = range(2)


@pytest.mark.slow
def test_the_default_fit_is_right_or_says_that_it_may_not_be():
    results = {run: verdicts.judge(families.build(*run)) for run in itertools.product(families.FAMILIES, SEEDS)}
    silent = {run: verdict.faults for run, verdict in results.items() if verdict.outcome == verdicts.SILENT}
    assert len(silent) <= verdicts.MAX_SILENT * len(results), silent
    assert len({name for name, _ in silent}) == len(silent), silent  # so few runs can only show a family to fail twice
    right = {run: v for run, v in results.items() if run[0] in families.PLAIN and v.outcome == verdicts.RIGHT}
    needless = {run: verdict.caveats for run, verdict in right.items() if verdict.caveats}
    assert len(needless) <= verdicts.MAX_NEEDLESS * len(right), needless


@pytest.mark.slow
def test_pure_noise_gets_no_cycle():
    runs = list(itertools.product(families.NOISES, families.SAMPLINGS, (60, 200), SEEDS))
    cycles = [run for run in runs if not verdicts.has_no_cycle(verdicts.judge(families.pure_noise(*run)))]
    assert 1 - len(cycles) / len(runs) >= verdicts.MIN_NO_CYCLE, cycles


@pytest.mark.filterwarnings("ignore")
def test_the_judge_tells_a_right_fit_from_wrong_ones():
    record = families.build("small_offset", 0, n=400, sampling="even", tones=1, offset=3, strength=10)
    ds = lr.fit(record.data, 3, **record.options)

    def faults(fit):
        return [fault.split()[0] for fault in verdicts.faults(record, fit)]

    assert faults(ds) == []
    assert faults(ds.isel(mode=[0])) == ["missed"]
    assert faults(ds.isel(mode=[0, 1, 1])) == ["false"]
    assert faults(ds.assign(frequency=ds.frequency + np.array([0, 2 / 400]))) == ["missed", "false"]
    assert faults(ds.assign(amplitude=1000 * ds.amplitude)) == ["huge"]
    assert faults(ds.assign(fitted=ds.fitted - 3)) == ["mean", "fitted"]
    assert faults(ds.assign(fitted=0 * ds.fitted + 3)) == ["fitted"]


def test_a_seed_rebuilds_its_record():
    first, again, other = (families.build("tones", seed, n=60, sampling="even").data for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
