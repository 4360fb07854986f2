"""Pictures whose labels are in a table."""
# ruff: noqa: E501 (each case is easier to read on one line)

import pytest

from destin.data import open_dataset
from tests.destin.data.files import assert_found, numbered, said, write, zip_bytes

KAGGLE = "train/1.png train/2.png train/17.png test/1.png test/17.png"
FLAT = "a.png b.png c.png"
PETS = "train cat, train dog, train cat"

# The pictures; the tables, with "/" in their names and " | " between lines; and the result.
CASES = {
    "Kaggle": (KAGGLE, {"trainLabels.csv": "id,label | 17,cat | 1,cat | 2,dog", "sampleSubmission.csv": "id,label | 1,dog | 17,dog"}, PETS + ", -, -"),
    "no split in its name": (KAGGLE, {"labels.csv": "id,label | 17,cat | 1,cat | 2,dog"}, PETS + ", -, -"),
    "a table for each split": (KAGGLE, {"train.csv": "id,y | 17,cat | 1,cat | 2,dog", "test.csv": "id,y | 1,dog | 17,cat"}, PETS + ", test dog, test cat"),
    "a test table of ids": (KAGGLE, {"train.csv": "id,y | 17,cat | 1,cat | 2,dog", "test.csv": "id | 1 | 17"}, PETS + ", -, -"),
    "a row whose picture is only in test": ("train/1.png train/2.png test/3.png", {"train.csv": "id,label | 1,cat | 2,dog | 3,cat"}, "train cat, train dog, -"),
    "test pictures not at hand": ("train/1.png train/2.png", {"train.csv": "id,y | 1,cat | 2,dog", "test.csv": "id,y | 1,dog"}, "train cat, train dog"),
    "training pictures not at hand": ("test/a.png test/b.png", {"train.csv": "id,y | a,cat | b,dog"}, "train, train"),
    "held out of the training folder": ("train/1.png train/2.png train/3.png", {"train.csv": "id,y | 1,cat | 2,dog", "val.csv": "id,y | 3,dog"}, "train cat, train dog, test dog"),
    "metadata in each split": ("train/a.png train/b.png test/a.png", {"train/metadata.csv": "file_name,label | a.png,cat | b.png,dog", "test/metadata.csv": "file_name,label | a.png,dog"}, "train cat, train dog, test dog"),
    "metadata with captions": (FLAT, {"metadata.csv": 'file_name,text,label | a.png,"one, | two",cat | b.png,5" disk,dog | c.png,,cat'}, PETS),
    "only captions": (FLAT, {"metadata.csv": "file_name,text | a.png,x | b.png,y | c.png,z"}, "train, train, train"),
    "JSON lines": (FLAT, {"metadata.jsonl": '{"file_name": "a.png", "label": 1} | {"file_name": "b.png", "label": 0} | {"file_name": "c.png", "label": null}'}, "train 1, train 0, spare"),
    "a JSON object": (FLAT, {"labels.json": '{"a.png": "cat", "b.png": "dog", "c.png": "cat"}'}, PETS),
    "a JSON list": ("a.png b.png", {"train.json": '[{"image": "a.png", "label": "cat"}, | {"image": "b.png", "label": "dog"}]'}, "train cat, train dog"),
    "boxes are no labels": ("a.png b.png", {"metadata.jsonl": '{"file_name": "a.png", "objects": {"bbox": [1]}} | {"file_name": "b.png", "objects": {"bbox": [1]}}'}, "train, train"),
    "no header": (FLAT, {"l.csv": "a.png,cat | b.png,dog | c.png,cat"}, PETS),
    "label first, and a title": (FLAT, {"l.csv": "My pets | Tier;Datei | cat;a.png | dog;b.png | cat;c.png"}, PETS),
    "numbers that are labels too": ("0.png 1.png 2.png", {"l.csv": "label,id | 1,0 | 2,1 | 0,2"}, "train 1, train 2, train 0"),
    "pandas's index": ("0.png 1.png 2.png", {"l.csv": ",nr,label | 0,1,dog | 1,2,cat | 2,0,cat"}, PETS),
    "zeros lost, and floats": ("001.png 002.png 010.png", {"l.csv": "id,breed | 1.0,cat | 2.0,dog | 10.0,cat"}, PETS),
    "another machine's paths": (FLAT, {"l.tsv": "path\tclass | C:\\x\\A.PNG\tcat | C:\\x\\b.jpg\tdog | C:\\x\\c.png\tcat"}, PETS),
    "namesakes in two folders": ("p/1.png q/1.png q/2.png", {"l.csv": "file,label | ./p/1.png,cat | q\\1.png,dog | q/2.png,cat"}, PETS),
    "a number and its name": (FLAT, {"l.csv": "file,class_id,class_name | a.png,0,cat | b.png,1,dog | c.png,0,cat"}, PETS),
    "a likely name among others": (FLAT, {"l.csv": "file,sex,species,age | a.png,m,cat,1 | b.png,m,dog,2 | c.png,f,cat,2"}, PETS),
    "one-hot": (FLAT, {"l.csv": "image_id,cat,dog,fox,Owl | a,1,0,0,0 | b,0,0,0,1.0 | c,0,0,0,0"}, "train cat, train Owl, spare"),
    "a column of splits": (FLAT, {"l.csv": "file,label,split | a.png,cat,train | b.png,dog,train | c.png,cat,test"}, "train cat, train dog, test cat"),
    "a flag of splits": (FLAT, {"l.csv": "file,label,is_valid | a.png,cat,False | b.png,dog,False | c.png,cat,True"}, "train cat, train dog, test cat"),
    "lists with spaces": ("i/a.png i/b.png i/c.png", {"train.txt": "i/a.png 0 | i/b.png 1", "val.txt": "i/c.png 1"}, "train 0, train 1, test 1"),
    "lists of splits": ("i/cat/1.png i/dog/1.png i/cat/2.png", {"meta/train.txt": "cat/1 | dog/1", "meta/test.txt": "cat/2"}, "train cat, train dog, test cat"),
    "a table for one split": ("train/cat/a.png train/dog/b.png val/images/c.png train/dog/d.png", {"val/val_annotations.txt": "c.png\tcat\t0\t3\t5"}, "train cat, train dog, test cat, train dog"),
    "unlisted and unlabelled": (FLAT + " d.png", {"l.csv": "file,label | a.png,cat | b.png,dog | c.png,NA | z.png,fox"}, "train cat, train dog, spare, spare"),
    "folders that are no classes": ("part1/a.png part1/b.png part2/c.png", {"l.csv": "file,label | a.png,cat | b.png,dog | c.png,cat"}, PETS),
    "two folders for training": ("train_1/a.png train_1/b.png train_2/c.png", {"l.csv": "file,label | a.png,cat | b.png,dog | c.png,cat"}, PETS),
    "folders that agree": ("cat/a.png dog/b.png cat/c.png", {"l.csv": "file,label | a.png,0 | b.png,1 | c.png,0"}, PETS),
    "folders beside other facts": ("cat/a.png dog/b.png cat/c.png", {"l.csv": "file,camera | a.png,x | b.png,x | c.png,y"}, PETS),
    "our own predictions": (FLAT, {"out.csv": "path,label,probability | a.png,cat,0.9 | b.png,dog,0.8"}, "train, train, train"),
}  # fmt: skip


def files_of(pictures, tables):
    texts = {name: text.replace(" | ", "\n").encode() for name, text in tables.items()}
    return numbered(pictures) | texts


@pytest.mark.parametrize("case", CASES)
def test_each_picture_gets_its_own_label(source, case):
    pictures, tables, places = CASES[case]
    assert_found(open_dataset(source(files_of(pictures, tables))), places)


def test_the_table_or_the_folder_beside_it_may_be_the_source(tmp_path, monkeypatch):
    root = write(tmp_path, files_of(*CASES["Kaggle"][:2]))
    for name in ("trainLabels.csv", "train"):
        dataset = open_dataset(root / name)
        assert_found(dataset, PETS)
        assert "trainLabels.csv (column label)" in said(dataset)
    assert_found(open_dataset(root / "test"), "-, -, -, train, train")
    monkeypatch.chdir(root / "train")
    assert_found(open_dataset("."), PETS)


@pytest.mark.parametrize("key", ["1", "1.png", "train/1.png"])
def test_a_test_folder_never_takes_the_labels_of_its_namesakes(tmp_path, key):
    write(tmp_path, files_of("train/1.png test/1.png", {"labels.csv": f"id,label | {key},cat"}))
    assert_found(open_dataset(tmp_path / "test"), "-, train")
    assert_found(open_dataset(tmp_path / "train"), "train cat")


def test_each_folder_takes_only_its_own_table(tmp_path):
    tables = {"train.csv": "file,label | a.png,cat", "test.csv": "file,label | a.png,dog"}
    write(tmp_path, files_of("train/a.png test/a.png", tables))
    assert_found(open_dataset(tmp_path / "train"), "train cat")
    assert_found(open_dataset(tmp_path / "test"), "-, train dog")


def test_a_table_counts_for_more_than_a_lone_folder(tmp_path):
    files = files_of("images/a.png images/b.png", {"l.csv": "file,Tier | a.png,cat | b.png,dog"})
    assert_found(open_dataset(write(tmp_path, files), labelled=True), "train cat, train dog")


def test_paths_may_lead_out_of_the_tables_folder(tmp_path):
    table = f"path,label | ../i/a.png,cat | {tmp_path}/i/b.png,dog"
    write(tmp_path, files_of("i/a.png i/b.png i/c.png", {"lists/l.csv": table}))
    assert_found(open_dataset(tmp_path / "lists/l.csv"), "train cat, train dog, -")


def test_pictures_that_are_still_zipped(tmp_path):
    files = {"train.zip": zip_bytes(numbered("1.png 2.png")), "labels.csv": "id,label\n1,a\n2,b"}
    for path in (write(tmp_path, files), tmp_path / "train.zip"):
        assert_found(open_dataset(path), "train a, train b")


@pytest.mark.parametrize(
    ("case", "layout", "note", "places"),
    [
        ("folders that are no classes", "class", "--layout class", "train part1, train part1, train part2"),
        ("folders beside other facts", "table", "--layout table", "train x, train x, train y"),
        ("a number and its name", "label=class_id", "column class_name", "train 0, train 1, train 0"),
        ("unlisted and unlabelled", "unlabelled", "1 row (line 5: z.png)", "train, train, train, train"),
    ],
)  # fmt: skip
def test_what_was_taken_is_said_and_can_be_changed(tmp_path, case, layout, note, places):
    write(tmp_path, files_of(*CASES[case][:2]))
    assert note in said(open_dataset(tmp_path))
    assert_found(open_dataset(tmp_path, layout=layout), places)


@pytest.mark.parametrize(
    ("pictures", "table", "message"),
    [
        (FLAT, "file,sex,coat | a.png,m,x | b.png,f,x | c.png,f,y", r"\(sex, coat\); choose one, as in --layout label=sex"),
        (FLAT, "file,label | a.png,cat | b.png,dog | a.png,dog", "a.png: has two labels, cat in line 2 .* dog in line 4"),
        (FLAT, "file,label,split | a.png,x,train | b.png,y,train | c.png,x,", "line 4 has '' in the column split"),
        ("a.png a.bmp", "id,label | a,cat", "line 2 could mean several pictures"),
        ("1.png 2.png 3.png", "id,label | 0,a | 1,b | 2,a", "ids count from 0 to 2, but the pictures from 1 to 3"),
        ([f"{i}.png" for i in range(12)], "id,target" + "".join(f" | {i},{i}.5" for i in range(12)), "0.png has the label 0.5, and most others"),
        ("", "id,label | 1,cat | 2,dog", "none of the pictures that it lists"),
    ],
)  # fmt: skip
def test_a_doubt_is_an_error_with_its_remedy(tmp_path, pictures, table, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(write(tmp_path, files_of(pictures, {"l.csv": table})))
