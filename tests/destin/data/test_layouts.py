"""Words for splits and for classes, in every arrangement of folders."""
# ruff: noqa: E501 (each case is easier to read on one line)

import pytest

from destin.data import open_dataset
from tests.destin.data.files import assert_found, numbered, said, write, zip_bytes

CLASS, SPLITS = "--layout class", "--layout split/class"

# The folders, each with one picture; where each picture belongs; and what must be said.
TREES = [
    ("bus/day bus/night car/day train/day train/night", "train bus, train bus, train car, train train, train train", SPLITS),
    ("bus/day bus/night train/day train/night", "train bus, train bus, train train, train train", SPLITS),
    ("bus/city car/van train/steam train/diesel", "train bus, train car, train train, train train", SPLITS),
    ("bus car train/steam train/diesel", "train bus, train car, train train, train train", SPLITS),
    ("bus train", "train bus, train train", SPLITS),
    ("bus car test train", "train bus, train car, train test, train train", SPLITS),
    ("bus/a bus/b car/a test/a test/b train/a", "train bus, train bus, train car, train test, train test, train train", SPLITS),
    ("valid invalid", "train valid, train invalid", SPLITS),
    ("exam/a quiz/a test/a test/b", "train exam, train quiz, train test, train test", SPLITS),
    ("freight_train/a freight_train/b bullet_train/a", "train freight_train, train freight_train, train bullet_train", ""),
    ("train_station test_tube", "train train_station, train test_tube", ""),
    ("test_tube/a test_tube/b flask/a flask/b", "train test_tube, train test_tube, train flask, train flask", ""),
    ("train/bus train/train test/bus test/train", "train bus, train train, test bus, test train", ""),
    ("train/bus train/train test/train", "train bus, train train, test train", ""),
    ("train/test train/train test/test test/train", "train test, train train, test test, test train", ""),
    ("train/bus/a train/train/a val/bus/a", "train bus, train train, test bus", "validation split serves"),
    ("train/bus train/train", "train bus, train train", ""),
    ("train test", "train, test", CLASS),
    ("cat/train cat/test dog/train dog/test", "train cat, test cat, train dog, test dog", CLASS),
    ("bus/train bus/val train/train train/val", "train bus, test bus, train train, test train", CLASS),
    ("cat/train cat/test dog/train", "train cat, test cat, train dog", CLASS),
    ("land/train land/bus air/plane air/test", "train land, train land, train air, train air", ""),
    ("a/train/cat a/test/cat b/train/dog b/test/dog", "train a, test a, train b, test b", "any/split/class"),
    ("train_Cat train_Dog test_Cat test_Dog", "train Cat, train Dog, test Cat, test Dog", CLASS),
    ("cat dog test/cat test/dog", "train cat, train dog, test cat, test dog", CLASS),
    ("cat dog train/cat train/dog test/cat test/dog", "-, -, train cat, train dog, test cat, test dog", "Left out 2"),
    ("train/a train/b test/a extra/a extra/b", "train a, train b, test a, -, -", "(extra)"),
    ("train/a train/b backup/a backup/b", "train a, train b, -, -", CLASS),
    ("seg_train/a seg_train/b seg_test/a seg_pred", "train a, train b, test a, -", "(seg_pred)"),
    ("pets_train/a pets_train/b pets_test/a", "train a, train b, test a", ""),
    ("trainset/a trainset/b testset/a", "train a, train b, test a", ""),
    ("FER2013Train/a FER2013Train/b FER2013Test/a", "train a, train b, test a", ""),
    ("Training/a Training/b PublicTest/a PrivateTest/b", "train a, train b, -, test b", "--layout validation"),
    ("Training/a Training/b Test/a test-multiple_fruits", "train a, train b, test a, -", "(test-multiple_fruits)"),
    ("labelled/a labelled/b unlabelled", "train a, train b, spare", ""),
    ("train2017/a train2017/b val2017/a", "train a, train b, test a", ""),
    ("train/a train/b eval/a eval/b", "train a, train b, test a, test b", ""),
    ("train/a train/b test/a unlabeled", "train a, train b, test a, spare", "1 without a label"),
    ("a b Unlabelled nan", "train a, train b, spare, spare", "2 without a label"),
    ("None mild severe", "train None, train mild, train severe", ""),
    ("train/images train/masks test/images test/masks", "train, -, test, -", "annotates images"),
    ("mask no_mask", "train mask, train no_mask", ""),
    ("day/bus day/car night/bus night/car", "train day, train day, train night, train night", "--layout any/class"),
    ("train/Cat train/Dog test/cat test/dog", "train Cat, train Dog, test Cat, test Dog", "cat as Cat"),
    ("train/Cat train/Dog test/cat", "train Cat, train Dog, test Cat", "cat as Cat"),
    ("train/sea_lion train/b test/Sea-Lion test/b", "train sea_lion, train b, test sea_lion, test b", "as sea_lion"),
    ("train/01 train/02 test/1 test/2", "train 1, train 2, test 1, test 2", ""),
]  # fmt: skip


def pictures(folders, wrapper=""):
    return numbered([f"{wrapper}{folder}/{i}.png" for i, folder in enumerate(folders.split())])


@pytest.mark.parametrize(("folders", "places", "note"), TREES, ids=[tree[0] for tree in TREES])
def test_the_likelier_reading_is_taken_and_said(source, request, folders, places, note):
    wrapper = "archive/" * ("zip" in request.node.name)
    dataset = open_dataset(source(pictures(folders, wrapper)))
    assert_found(dataset, places)
    assert note in said(dataset)


@pytest.mark.parametrize(
    ("folders", "layout", "places"),
    [
        ("bus/day train/day train/night", "split/class", "-, train day, train night"),
        ("train/a train/b test/a", "class", "train train, train train, train test"),
        ("train test", "class", "train train, train test"),
        ("a/train a/test b/train", "class", "train a, train a, train b"),
        ("a/train a/x b/dev", "class/split", "train a, -, test b"),
        ("day/bus day/car night/bus", "any/class", "train bus, train car, train bus"),
        ("a/train/c a/test/c b/train/d", "any/split/class", "train c, test c, train d"),
        ("train/x/a train/x/b train/y/a", "split/any/class", "train a, train b, train a"),
        ("a b", "unlabelled", "train, train"),
        ("NA EU", "class", "train NA, train EU"),
        ("train/a train/b val/a test/b", "validation", "train a, train b, test a, -"),
    ],
)
@pytest.mark.parametrize("wrapper", ["", "x/y/"])
def test_the_other_reading_can_be_asked_for(tmp_path, wrapper, folders, layout, places):
    root = write(tmp_path, pictures(folders, wrapper))
    assert_found(open_dataset(root, layout=layout), places)


def test_a_plain_layout_needs_no_note(source):
    assert not open_dataset(source(pictures("train/a train/b test/a test/b"))).notes


def test_classes_in_file_names_are_offered(source):
    names = ["cat.0.png", "cat.1.png", "sea_lion_7.png", "cat (2).png"]
    path = source(numbered([*(f"train/{name}" for name in names), "test1/1.png"]))
    assert "cat, sea_lion in the files' names as classes, use --layout name" in said(
        open_dataset(path)
    )
    assert_found(
        open_dataset(path, layout="name"), "train cat, train cat, train sea_lion, train cat, -"
    )


def test_an_archive_for_each_split(tmp_path):
    files = list(numbered("a/0.png b/1.png a/2.png b/3.png").items())
    archives = {"train.zip": zip_bytes(dict(files[:2])), "test.zip": zip_bytes(dict(files[2:]))}
    assert_found(open_dataset(write(tmp_path, archives)), "train a, train b, test a, test b")


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("classes/splits", "unknown layout 'classes/splits'; use"),
        ("class,table", "takes the labels from two places"),
        ("name,table", "contradicts itself"),
        ("split/class", "paths such as a/0.png do not fit"),
        ("table", "found no table"),
        ("name", "needs names such as cat.1.jpg"),
        ("validation", "has no validation split"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(tmp_path, layout, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(write(tmp_path, pictures("a b")), layout=layout)
