"""What is not a class never becomes one in silence."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from destin.data import check_labels, open_dataset
from tests.destin.data.files import (
    assert_found,
    assert_holds,
    csv_rows,
    csv_text,
    idx_bytes,
    npy_bytes,
    said,
    write,
    write_one,
)

NFD = unicodedata.normalize("NFD", "café")
MARKS = ["", " ", "NaN", "nan", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", "None", "inf", "?"]


def plain(count):
    return np.arange(count, dtype=np.uint8)[:, None, None].repeat(6, 1).repeat(6, 2)


def table(labels):
    return csv_text(csv_rows(plain(len(labels)), labels))


@pytest.mark.parametrize("classes", [["0", "1", "2"], ["cat", "dog", "fox"]])
@pytest.mark.parametrize("mark", [*MARKS, "-inf", "#VALUE!", "-"])
def test_a_mark_of_nothing_is_unlabelled(tmp_path, classes, mark):
    dataset = open_dataset(write_one(tmp_path, "a.csv", table([*classes, mark, *classes])))
    places = [f"train {name}" for name in classes]
    assert_found(dataset, ",".join([*places, "spare", *places]))
    assert dataset.train.labels.dtype.kind == ("i" if classes[0] == "0" else "U")
    assert "1 image has a missing or damaged label (line 5" in said(dataset)


@pytest.mark.parametrize(
    ("labels", "expected", "note"),
    [
        (["1", "1.0", "1.000e+00", "+1", "２", " 2 "], [1, 1, 1, 1, 2, 2], ""),
        (["café", NFD, "a\u00a0b", "a  b", "\u200ba b"], ["café"] * 2 + ["a b"] * 3, ""),
        (["4e00", "4e01", "4"], ["4e00", "4e01", "4"], ""),
        (["cat", "cat", "Cat", "dog"], ["cat", "cat", "cat", "dog"], "Cat as cat"),
        (["True", "TRUE", "no"], ["TRUE", "TRUE", "no"], "True as TRUE"),
        (["a", "a", "A", "b"], ["a", "a", "A", "b"], ""),
        (["Pi", "pi"] * 2, ["Pi", "pi"] * 2, "Pi and pi"),
        (["None", "mild"] * 3, ["None", "mild"] * 3, "'None' is taken as a class"),
        (["+", "-", "x"] * 2, ["+", "-", "x"] * 2, ""),
        (["0", "1", "X"] * 4, ["0", "1", "X"] * 4, ""),
        (["0", "1"] * 4 + ["l"], [0, 1] * 4, "line 10: 'l'"),
        (["0", "1"] * 4 + ["0.5"], [0, 1] * 4, "line 10: '0.5'"),
        (["0", "1", "2", "-1"], [0, 1, 2, -1], "-1 is taken as a class"),
        (["1", "-1", "1"], [1, -1, 1], ""),
        (["NA"] * 3, None, "3 images have a missing"),
    ],
)
def test_spellings_and_slips(tmp_path, labels, expected, note):
    dataset = open_dataset(write_one(tmp_path, "a.csv", table(labels)))
    assert_holds(dataset.train, plain(len(expected or labels)), expected)
    assert note in said(dataset) if note else not dataset.notes


@pytest.mark.parametrize(
    ("test", "places"),
    [
        (["CAT", "", "dog"], {0: "CAT", 2: "dog"}),
        (["-1", "-1", "-1"], None),
        (["?", "?", "?"], None),
    ],
)
def test_the_test_split_follows_the_training_split(tmp_path, test, places):
    files = {"train.csv": table(["cat", "dog", "fox"]), "test.csv": table(test)}
    found = open_dataset(write(tmp_path, files)).test
    if places is None:
        assert found is None
    else:
        assert_holds(found, plain(3)[list(places)], [name.lower() for name in places.values()])


def test_labels_take_a_models_spelling(tmp_path):
    path = write_one(tmp_path, "a.csv", table(["cat", "7", "None", "a"]))
    dataset = open_dataset(path, classes=["007", "A", "Cat", "None"])
    assert dataset.train.labels.tolist() == ["Cat", "007", "None", "a"]


def test_a_first_row_without_its_label_hides_no_other(tmp_path):
    rows = [[*row[1:], row[0]] for row in csv_rows(plain(40), [""] * 38 + ["a", "b"], False)]
    dataset = open_dataset(write_one(tmp_path, "a.csv", csv_text(rows)))
    assert_found(dataset, "spare," * 38 + "train a, train b")


def test_measurements_are_not_classes(tmp_path):
    with pytest.raises(ValueError, match=r"line 2 has the label 0\.25, and most others"):
        open_dataset(write_one(tmp_path, "a.csv", table(np.arange(20) + 0.25)))


@pytest.mark.parametrize(
    "labels",
    [
        {"y.npy": npy_bytes(np.array([0, np.nan, 1]))},
        {"y.npy": npy_bytes(np.array([0, -np.inf, 1]))},
        {"y.npy": npy_bytes(np.array(["0", "", " 1.0"]))},
        {"y.npy": npy_bytes(np.array([b"0", b"NaN", b"1"]))},
        {"y.npy": npy_bytes(np.array([[1, 0], [0, 0], [0, 1]]))},
        {"y.npy": npy_bytes(np.array([[1, 0], [np.nan] * 2, [0, 1]]))},
        {"y.csv": "0\nNA\n1\n"},
        {"y.csv": "My labels\nlabel,remark,\n0,a,\n,b,\n1,c,\n"},
        {"labels.txt": "0\n\n1\n"},
        {"labels.csv": ",label\n0,0.0\n1,\n2,1.0\n"},
        {"labels-idx1-ubyte": idx_bytes(np.array([0, np.nan, 1], np.float32))},
    ],
)
def test_every_file_of_labels(tmp_path, labels):
    is_idx = "labels-idx1-ubyte" in labels
    images = (
        {"images-idx3-ubyte": idx_bytes(plain(3))} if is_idx else {"x.npy": npy_bytes(plain(3))}
    )
    assert_found(open_dataset(write(tmp_path, images | labels)), "train 0, spare, train 1")


@pytest.mark.parametrize("labels", ["id,label\n0,a\n1,b\n2,c\n", "5\n6\n7\n8\n"])
def test_a_list_in_another_order_or_of_another_length_is_not_used(tmp_path, labels):
    pixels = csv_text(csv_rows(plain(3), [2, 0, 1])).replace("label", "id")
    dataset = open_dataset(write(tmp_path, {"x.csv": pixels, "y.csv": labels}))
    assert dataset.train.labels is None
    assert "y.csv is not used" in said(dataset)


@pytest.mark.parametrize(
    "y",
    [
        ["a", "b", "", "a"],
        ["a", "b", " ", "a"],
        ["a", "b", None, "a"],
        ["a", "b", np.nan, "a"],
        np.array(["a", "b", np.nan, "a"]),
        [0, 1, None, 0],
        [0, 1, np.nan, 0],
        [0, 1, np.inf, 0],
        [0, 1, 0.5, 0],
        [0, 1, "1", 0],
        [0, 1, np.ma.masked, 0],
        np.ma.masked_equal([0, 1, -9, 0], -9),
        np.ma.masked_equal([[0], [1], [-9], [0]], -9),
        pd.Series([0, 1, None, 0], dtype="Int64"),
        pd.Series(["a", "b", None, "a"], dtype="string"),
        pd.Series([True, False, None, True], dtype="boolean"),
        pd.Categorical(["a", "b", None, "a"]),
        ["a", "b", "a ", "a"],
        ["café", "b", NFD, "b"],
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:A column-vector")
def test_python_labels_that_are_no_class_give_their_row(y):
    with pytest.raises(ValueError, match=r"[Rr]ow 2\b"):
        check_labels(y, 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [[3, 1], [3.0, 1.0], [True, False], ["a", "A"], [" a", "+"]])
@pytest.mark.parametrize("wrap", [list, tuple, np.array, np.ma.array, pd.Series, pd.Categorical])
def test_good_python_labels_are_unchanged(labels, wrap):
    np.testing.assert_array_equal(check_labels(wrap(labels), 2), np.array(labels), strict=True)


def test_python_labels_that_may_be_meant_get_a_warning():
    with pytest.warns(UserWarning, match="'cat' in row 1, .* another class than 'Cat'"):
        check_labels(["dog", "cat"], 2, known=np.array(["Cat", "dog"]))
    with pytest.warns(UserWarning, match="'NA', first in row 1"):
        check_labels(["EU", "NA"], 2)
