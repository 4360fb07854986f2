"""Feeding a model one frame at a time."""

import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier

from destin import Destin, DestinClassifier, load
from destin.training.streams import LIVE_FRAMES
from tests.destin.clips import LAYERS, drifting, recurrent
from tests.destin.tiny import saved_bytes

CLIP = drifting(1, frames=2 * LIVE_FRAMES + 5, seed=7)[0][0]


@pytest.fixture
def model():
    return recurrent().fit(drifting(40)[0])


def fed(model, frames, learn=False):
    return np.array([model.step(frame, learn=learn) for frame in frames])


def in_batches(model, frames):
    return np.vstack([model.transform(frames[None, : end + 1]) for end in range(len(frames))])


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
@pytest.mark.parametrize("colours", [None, (1.0, 0.5, 0.2)])
def test_frames_give_the_beliefs_of_the_batch_call(covariance, colours):
    clips = drifting(30, frames=6)[0]
    clips = clips if colours is None else clips[..., None] * colours
    model = Destin("video", covariance).fit(clips)
    live = fed(model, clips[3])
    np.testing.assert_array_equal(live, in_batches(model, clips[3]))
    np.testing.assert_allclose(live[-1], model.transform(clips)[3], atol=1e-4)


def test_a_classifier_steps_but_does_not_learn():
    model = DestinClassifier("video", layers=LAYERS, landmarks=0).fit(*drifting(40))
    np.testing.assert_array_equal(fed(model, CLIP[:4]), in_batches(model, CLIP[:4]))
    with pytest.raises(ValueError, match="use Destin"):
        model.step(CLIP[0], learn=True)


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("cut", [1, LIVE_FRAMES, LIVE_FRAMES + 3])
def test_a_file_saved_in_mid_clip_goes_on_exactly(model, learn, cut, tmp_path):
    fed(model, CLIP[:cut], learn)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    rest = fed(loaded, CLIP[cut:], learn)
    np.testing.assert_array_equal(rest, fed(model, CLIP[cut:], learn))
    assert saved_bytes(loaded, tmp_path) == saved_bytes(model, tmp_path)
    if not learn:
        np.testing.assert_array_equal(rest[-1], model.transform(CLIP[None])[0])


def test_the_past_counts_until_reset(model):
    fresh = fed(model, CLIP[:3])
    assert abs(model.step(CLIP[0]) - fresh[0]).max() > 0.05
    np.testing.assert_array_equal(fed(model.reset(), CLIP[:3]), fresh)


def test_transform_leaves_the_clip_alone_and_fit_ends_it(model):
    expected = in_batches(model, CLIP[:3])
    fed(model, CLIP[:2])
    model.transform(drifting(3)[0])
    np.testing.assert_array_equal(model.step(CLIP[2]), expected[2])
    np.testing.assert_array_equal(model.fit(drifting(40)[0]).step(CLIP[0]), expected[0])


@pytest.mark.parametrize("frames", [3, len(CLIP)])
def test_the_model_changes_only_when_learning(model, frames, tmp_path):
    before, features = saved_bytes(model, tmp_path), model.transform(CLIP[None])
    fed(model, CLIP[:frames])
    assert saved_bytes(model.reset(), tmp_path) == before
    fed(model, CLIP[:frames], learn=True)
    assert abs(model.reset().transform(CLIP[None]) - features).max() > 1e-3


def test_a_live_clip_teaches_what_the_same_clip_teaches_in_a_batch(model):
    twin = pickle.loads(pickle.dumps(model)).partial_fit(CLIP[None, :9])
    fed(model, CLIP[:9], learn=True)
    np.testing.assert_array_equal(model.reset().transform(CLIP[None]), twin.transform(CLIP[None]))


def test_a_cold_start_on_blank_frames_still_learns_direction():
    model = Destin("video")
    with pytest.raises(NotFittedError):
        model.step(CLIP[0])
    assert np.isfinite(fed(model, np.zeros_like(CLIP[:3]), learn=True)).all()
    fed(model, np.concatenate(drifting(40, frames=8)[0]), learn=True)
    (clips, labels), (new, truth) = drifting(400, seed=1), drifting(200, seed=2)
    readout = RidgeClassifier().fit(model.transform(clips), labels)
    assert readout.score(model.transform(new), truth) > 0.7


def test_a_cold_start_learns_from_its_whole_first_round_across_a_file(tmp_path):
    model = recurrent()
    fed(model, np.concatenate([np.zeros_like(CLIP[:2]), CLIP[:40]]), learn=True)
    model.save(tmp_path / "model")
    model = load(tmp_path / "model")
    fed(model, CLIP[40:], learn=True)
    expected = recurrent().fit(CLIP[None]).transform(CLIP[None])
    np.testing.assert_array_equal(model.reset().transform(CLIP[None]), expected)


@pytest.mark.parametrize("learn", [False, True])
def test_a_longer_stream_takes_no_more_memory(model, learn):
    sizes = []
    for rounds in (1, 10):
        fed(model, np.tile(CLIP[:LIVE_FRAMES], (rounds, 1, 1)), learn)
        sizes.append(len(pickle.dumps(model)))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (np.ones((12, 13)), r"one frame of shape \(12, 12\)"),
        (np.ones((12, 12, 3)), r"one frame of shape \(12, 12\)"),
        (np.ones((4, 12, 12)), r"one frame of shape \(12, 12\)"),
        (np.ones(144), r"one frame of shape \(12, 12\)"),
        (np.full((12, 12), np.nan), "NaN"),
        (np.full((12, 12), 1e30), "too large"),
    ],
)
def test_a_bad_frame_is_refused_and_changes_nothing(model, frame, message, learn, tmp_path):
    fed(model, CLIP[: LIVE_FRAMES - 1], learn)  # the next frame would complete a round
    before = saved_bytes(model, tmp_path)
    with pytest.raises(ValueError, match=message):
        model.step(frame, learn=learn)
    assert saved_bytes(model, tmp_path) == before


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_frame_that_overflows_does_not_spoil_the_clip():
    clips = drifting(20)[0] * 1e-15
    model = recurrent().fit(clips)
    fed(model, clips[0, :3])
    with pytest.raises(ValueError, match="no finite result"):
        model.step(np.full((12, 12), 1e9))
    np.testing.assert_array_equal(model.step(clips[0, 3]), model.transform(clips[:1])[0])


def test_a_cold_start_states_the_shape_of_a_frame():
    with pytest.raises(ValueError, match=r"\(h, w\) or \(h, w, channels\)"):
        recurrent().step(np.ones(144), learn=True)
