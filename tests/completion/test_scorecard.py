"""A quick subset of benchmarks/gap_scorecard.py, and checks of its judge."""

import numpy as np
import pytest

import gap_families
from gap_families import FAMILIES, MAX_RATIO, PLAIN, Verdict, build, judge, pooled

SEEDS = range(3)  # one for each level of noise
LENGTH = 400
FEW_RUNS = 1.3  # the leeway on a family's ratio, which so few runs leave uncertain
MIN_HONEST = 0.9  # likewise below the scorecard's


def check(task):
    scores = {name: pooled([judge(task, build(name, seed, n=LENGTH)) for seed in SEEDS]) for name in FAMILIES}
    assert not {name: score for name, score in scores.items() if not score.ratio <= FEW_RUNS * MAX_RATIO}
    assert np.mean([score.ratio for score in scores.values()]) <= 1.05
    assert np.mean([score.honest for score in scores.values()]) >= MIN_HONEST, scores
    assert np.mean([scores[name].warned for name in PLAIN]) <= 0.1, scores


def test_the_smoother_is_near_the_best_possible_for_its_own_model():
    draw = gap_families.Draw("check", 0, n=600)
    cycle, known = draw.wave(37.0), ~draw.outages()
    truth = cycle + draw.red(10)
    values = truth + 0.5 * draw.white()
    covariance = np.exp(-np.abs(draw.t[:, None] - draw.t[known]) / 10)
    ideal = cycle + covariance @ np.linalg.solve(
        covariance[known] + 0.25 * np.eye(known.sum()), (values - cycle)[known]
    )
    estimate = gap_families.harmonics_and_ar1(draw.t, values, known, [37.0])
    assert np.linalg.norm(estimate - truth) < 1.03 * np.linalg.norm(ideal - truth)


def test_the_judge_notices_large_errors_and_false_claims():
    others = {"linear": 2.0, "mean": 3.0, "AR(1)": 1.0}
    claims = [(2.0, ()), (0.5, ()), (np.nan, ()), (0.5, ("a warning",))]
    score = pooled([Verdict(1.5, claimed, others, said, "", 0.0) for claimed, said in claims])
    assert score == ("AR(1)", 1.5, 1.5, 0.5, 0.25)


@pytest.mark.slow
def test_denoise_matches_its_rivals_and_knows_its_error():
    check("denoise")


@pytest.mark.slow
def test_fill_matches_its_rivals_and_knows_its_error():
    check("fill")
