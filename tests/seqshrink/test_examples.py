"""The examples folder and the examples in docstrings."""

import doctest
from importlib import import_module

import pytest

from examples import anomaly_stream, class_incremental


def test_anomalies_score_lower_than_the_stream():
    assert anomaly_stream.main() > 0.85


def test_one_pass_over_sorted_classes_equals_a_batch_fit():
    streamed, refitted = class_incremental.main()
    assert streamed == refitted > 0.97


@pytest.mark.parametrize("name", ["updater", "estimators.covariance", "estimators.discriminant"])
def test_docstrings(name):
    failed, attempted = doctest.testmod(import_module(f"seqshrink.{name}"))
    assert attempted
    assert not failed
