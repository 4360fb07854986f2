"""Layers whose memory is of their input."""

from dataclasses import replace

import numpy as np
import pytest

from destin import Destin, DestinClassifier, LayerSpec, load
from destin.hierarchy.motion import SPAN
from experiments.destin.hierarchy.motions import Task
from tests.destin.hierarchy.test_time import NODE, slow_belief

LAGGED = [
    LayerSpec(6, size=4, stride=2, components=8, memory=3.0, lags=2, feedback=0.5, grid=2),
    LayerSpec(4, size=2, components=5, memory=1.0, lags=1, grid=2),
]


def noise(count, frames, sides=(12, 12)):
    return np.random.default_rng(0).random((count, frames, *sides))


@pytest.mark.parametrize(("covariance", "lags"), [("shrinkage", 2), ("diagonal", 1)])
def test_beliefs_are_a_running_mean_over_patches_of_changes(covariance, lags):
    clips = noise(40, SPAN + 5, (2, 2, 3))
    spec = replace(NODE, memory=1.5, lags=lags, power=1.0, contrast=0.3)
    model = Destin("video", covariance, layers=[spec]).fit(clips)
    frames, found = [clips[0, 0]] * lags, []
    for length, frame in enumerate(clips[0], 1):
        frames.append(frame)
        changes = [1.5 * (frames[-lag] - frames[-lag - 1]) for lag in range(1, lags + 1)]
        patch = np.concatenate([frame, *changes], axis=2).ravel()
        found.append(slow_belief(model._model.network.layers[0], 0, patch, []))
        if length <= lags + SPAN:
            expected = np.mean(found[lags:] or found[-1:], axis=0)
        else:
            expected += (found[-1] - expected) / SPAN
        np.testing.assert_allclose(model.transform(clips[:2, :length])[0], expected, atol=2e-4)


def test_a_stream_goes_on_from_a_file_and_stays_the_same_size(tmp_path):
    clips = noise(20, 40)
    model, sizes = Destin("video", layers=LAGGED).fit(clips[:, :5]), set()
    for length, frame in enumerate(clips[0], 1):
        found = model.step(frame)
        if length in (1, 2, 3, 40):
            np.testing.assert_array_equal(found, model.transform(clips[:1, :length])[0])
            model.save(tmp_path / "model")
            sizes.add((tmp_path / "model").stat().st_size)
            model = load(tmp_path / "model")
    assert len(sizes) == 1


@pytest.mark.parametrize("frames", [1, 2])
def test_clips_shorter_than_the_lags_still_differ(frames):
    features = Destin("video", layers=LAGGED).fit_transform(noise(30, frames))
    assert np.isfinite(features).all() and features.std(axis=0).mean() > 0.01


def test_without_memory_lags_change_nothing():
    clips, spec = noise(30, 4), replace(LAGGED[1], memory=0.0)
    first, second = (
        Destin("video", layers=[replace(spec, lags=lags)]).fit_transform(clips) for lags in (0, 3)
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    "task",
    [
        Task("patches", "drift", (1, 1), 3, "clouds", 0.02),
        Task("clouds", "turn or grow", (2, 2), 3, side=20),
    ],
    ids=str,
)
def test_the_preset_reads_motion(task):
    model = DestinClassifier("video", max_images=200).fit(*task.clips({}, 400, 0))
    assert model.score(*task.clips({}, 100, 1)) > 0.85
