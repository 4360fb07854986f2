import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from destin.report.summary import sentence
from destin.report.verdict import accuracy_interval, paired_test


def outcomes(wins, losses, both=100):
    sizes = [wins, losses, both]
    return np.repeat([True, False, True], sizes), np.repeat([False, True, True], sizes)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 30), st.integers(0, 30), st.integers(1, 500))
def test_one_seed_is_mcnemars_exact_test(wins, losses, both):
    verdict = paired_test(*outcomes(wins, losses, both))
    tail = sum(math.comb(wins + losses, k) for k in range(min(wins, losses) + 1))
    assert verdict.p_value == pytest.approx(min(1, 2 * tail / 2 ** (wins + losses)))
    low, high = verdict.interval
    assert -1 <= low <= verdict.difference == (wins - losses) / (wins + losses + both) <= high <= 1
    assert verdict.significant == (low > 0 or high < 0)


def test_copies_of_one_seed_add_no_evidence():
    first, second = outcomes(60, 40, 900)
    verdict = paired_test([first] * 5, [second] * 5)
    expected = stats.ttest_rel(first.astype(float), second.astype(float))
    assert verdict.p_value == pytest.approx(expected.pvalue, rel=0.05)


def test_where_only_seeds_vary_it_is_a_t_test_over_seeds():
    rng = np.random.default_rng(0)
    first = rng.random((4, 20_000)) < np.array([[0.9], [0.7], [0.95], [0.8]])
    second = rng.random((4, 20_000)) < 0.75
    expected = stats.ttest_rel(first.mean(axis=1), second.mean(axis=1))
    verdict = paired_test(first, second)
    assert verdict.p_value == pytest.approx(expected.pvalue, rel=0.02)
    assert verdict.interval == pytest.approx(expected.confidence_interval(), abs=1e-3)


@pytest.mark.parametrize(
    ("seeds", "by_seed", "by_image"), [(1, 0, 1), (3, 0, 0), (3, 0, 1), (3, 0.15, 1), (5, 0.3, 0)]
)
def test_equal_classifiers_are_seldom_told_apart(seeds, by_seed, by_image):
    rng = np.random.default_rng(1)

    def false_alarm():
        ease = rng.normal(2, 1, 400) + rng.normal(0, 0.5, (2, seeds, 400))
        ease += rng.normal(0, by_seed, (2, seeds, 1)) + rng.normal(0, by_image, (2, 1, 400))
        return paired_test(*(ease > 0)).significant

    assert np.mean([false_alarm() for _ in range(300)]) < 0.08


def test_identical_results_are_no_difference():
    verdict = paired_test(np.ones((3, 50), bool), np.ones((3, 50), bool))
    assert verdict.p_value == 1
    assert verdict.interval[0] < 0 < verdict.interval[1]


def test_one_seeds_accuracy_has_the_exact_interval():
    expected = stats.beta.ppf([0.025, 0.975], [90, 91], [11, 10])
    assert accuracy_interval(np.arange(100) < 90) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("wins", "losses", "start"),
    [(20, 2, "Shrinkage nodes are"), (2, 20, "Diagonal nodes are"), (6, 2, "There is no signif")],
)
def test_the_sentence_names_the_winner(wins, losses, start):
    shrinkage, diagonal = outcomes(wins, losses)
    correct = {"shrinkage": [shrinkage], "diagonal": [diagonal]}
    assert sentence(paired_test(shrinkage, diagonal), correct).startswith(start)


@pytest.mark.parametrize("second", [np.ones((2, 3)), [0.5, 1, 1], []])
def test_unpaired_or_fractional_results_are_refused(second):
    with pytest.raises(ValueError, match="shape"):
        paired_test([True, True, False], second)
