import numpy as np
import pytest

from destin import read_defects
from destin.data.defects.sorting import sort_pictures
from destin.data.files.entries import Entry
from tests.destin.detection.parts import marked, rings, write, write_set


def sort(paths, path=None):
    entries = [Entry(tuple(f"{p}.png".split("/")), p, None) for p in paths.split()]
    return sort_pictures(entries, "parts", path)


@pytest.mark.parametrize(
    "paths, train, test",
    [
        ("a b", "a b", ""),
        ("photos/a photos/b", "photos/a photos/b", ""),
        ("good/a bad/b", "good/a", "bad/b:bad"),
        ("OK/a NOK/b not_ok/c", "OK/a", "NOK/b:NOK not_ok/c:not_ok"),
        ("no_defect/a defect/b", "no_defect/a", "defect/b:defect"),
        ("defect-free/a dent/b", "defect-free/a", "dent/b:dent"),
        ("defects/good/a defects/dent/b", "defects/good/a", "defects/dent/b:dent"),
        ("good/mon/a good/tue/b", "good/mon/a good/tue/b", ""),
        ("good/mon/a bad/dent/b", "good/mon/a", "bad/dent/b:dent"),
        ("Images/Normal/a Images/Anomaly/b", "Images/Normal/a", "Images/Anomaly/b:Anomaly"),
        ("train/a test/good/b test/hole/c", "train/a", "test/good/b:good test/hole/c:hole"),
        ("train/good/a test/hole/c", "train/good/a", "test/hole/c:hole"),
        ("train/good/a train/hole/b test/good/c", "train/good/a", "test/good/c:good"),
        ("train/ok/a val/ok/b val/ko/c", "train/ok/a", "val/ok/b:good val/ko/c:ko"),
        ("train/a test/b", "train/a", ""),
        ("good/a loose", "good/a", ""),
        ("a bad_1", "a", "bad_1:defective_by_name"),
        ("a 3bad7f", "a 3bad7f", ""),
        ("bad/a bad/b", "", "bad/a:bad bad/b:bad"),
    ],
)
def test_only_good_images_are_trained_on(paths, train, test):
    found = sort(paths)
    assert [entry.location for entry in found.train] == train.split()
    assert [f"{e.location}:{kind.replace(' ', '_')}" for e, kind in found.test] == test.split()
    assert bool(found.notes) == (len(found.train) + len(found.test) < len(paths.split()))


def test_a_folder_of_defects_is_not_good_for_being_alone(tmp_path):
    (tmp_path / "test/good").mkdir(parents=True)
    for place in ("broken_large", "bad.zip", "test/contamination"):
        assert not sort("a b", tmp_path / place).train
    assert sort("a b", tmp_path / "test/good").train
    assert len(sort("train/a test/good/b test/cut/c", tmp_path / "defects").train) == 1


@pytest.mark.parametrize("paths", ["good/a good/bad_1", "rejected_1 rejected_2"])
def test_good_images_with_the_names_of_defects_are_noted(paths):
    found = sort(paths)
    assert len(found.train) == 2 and "whatever their names say" in found.notes[0]


@pytest.mark.parametrize(
    "paths, message",
    [("cat/a dog/b", "cannot tell"), ("a/train/good/x b/train/good/x", "several sets")],
)
def test_doubt_is_an_error(paths, message):
    with pytest.raises(ValueError, match=message):
        sort(paths)


def test_masks_are_matched_by_name_and_kind():
    found = sort("good/0 cut/0 hole/0 hole/1 hole/2 ground_truth/cut/0_mask hole/1_mask")
    matched = {name: mask.location for name, mask in found.masks.items()}
    assert matched == {"cut/0": "ground_truth/cut/0_mask", "hole/1": "hole/1_mask"}


@pytest.mark.parametrize("value", [1, 255])
def test_the_reader_gives_images_and_masks(tmp_path, value):
    masks = marked(6, shape=(32, 32))[1]
    write_set(tmp_path, (32, 32))
    write(tmp_path / "ground_truth/mark", value * masks.astype(np.uint8), "{:03}_mask.png")
    parts = read_defects(tmp_path, size=32)
    assert np.array_equal(np.rint(255 * np.asarray(parts.good)[..., 0]), rings(20))
    assert np.array_equal(parts.masks[parts.defective], masks)
    assert len(parts.test) == 12 and not parts.masks[~parts.defective].any()
