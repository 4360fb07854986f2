import unicodedata
import zipfile

import numpy as np
import pytest
from PIL import Image

from destin.data import ImageFormat, open_dataset, open_files
from tests.destin.data.files import (
    assert_holds,
    class_files,
    picture_bytes,
    said,
    write,
    write_one,
    zip_bytes,
)


@pytest.fixture(scope="module")
def pets(photos):
    return photos[0][:6], ["cat", "dog"] * 3


@pytest.mark.parametrize("wrapper", ["", "archive/pets/"])
@pytest.mark.parametrize(
    "splits",
    [
        ("train", "test"),
        ("Train", "val"),
        ("train_val", "test"),
        ("images", "test"),
        ("training_set/training_set", "seg_test"),
    ],
)
def test_splits(source, pets, wrapper, splits):
    x, y = pets
    files = class_files(x[:5], y[:5], f"{wrapper}{splits[0]}/")
    files |= class_files(x[5:], y[5:], f"{wrapper}{splits[1]}/")
    dataset = open_dataset(source(files | {"preview.png": picture_bytes(x[0])}))
    assert_holds(dataset.train, x[:5], y[:5])
    assert_holds(dataset.test, x[5:], y[5:])


def test_labelled_validation_images_beat_unlabelled_test_images(source, pets):
    x, y = pets
    files = class_files(x[:4], y[:4], "train/") | class_files(x[4:], y[4:], "val/")
    dataset = open_dataset(source(files | {"test/a.png": picture_bytes(x[0])}))
    assert_holds(dataset.test, x[4:], y[4:])


def test_each_real_image_is_read_once_among_litter(source, pets):
    files = class_files(*pets)
    picture = files["cat/0.png"]
    copies = ["cat/._0.png", "__MACOSX/cat/0.png", "cat/0.png~", "cat/0.png.bak", ".git/a.png"]
    copies += [".ipynb_checkpoints/0.png", "cat/@eaDir/0.png", "pets/cat/0.png", "pets/dog/1.png"]
    others = [".DS_Store", "cat/Thumbs.db", "dog/desktop.ini", "dog/notes.txt", "LICENSE", "a.csv"]
    dataset = open_dataset(
        source(files | dict.fromkeys(copies, picture) | dict.fromkeys(others, "x"))
    )
    assert_holds(dataset.train, *pets)
    assert not dataset.skipped
    assert "notes.txt" in said(dataset)


def test_any_letter_case_wrong_endings_and_deeper_folders(source, pets):
    names = ["cat/0.PNG", "dog/1.Png", "cat/2.JPG", "dog/3", "cat/more/4.png", "dog/5.v2.png"]
    files = dict(zip(names, map(picture_bytes, pets[0]), strict=True))
    assert_holds(open_dataset(source(files)).train, *pets)


@pytest.mark.parametrize(
    ("folders", "labels"),
    [
        (["2", "10", "007"], [2, 10, 7]),
        (["1", "01", "2"], ["1", "01", "2"]),
        (["train", "car", "test tube"], ["train", "car", "test tube"]),
        (["猫", unicodedata.normalize("NFD", "café"), "ёж"], ["猫", "café", "ёж"]),
        (["<b>&", '=a,"b"', "[red]\x1b[2J"], ["<b>&", '=a,"b"', "[red]\x1b[2J"]),
    ],
)
def test_class_names_are_kept(source, pets, folders, labels):
    dataset = open_dataset(source(class_files(pets[0][:3], folders)))
    assert_holds(dataset.train, pets[0][:3], labels)
    assert all(line.isprintable() for line in dataset.summary())


def test_zips_from_other_systems(tmp_path, pets):
    # Backslashes, and UTF-8 without its flag.
    data = zip_bytes(
        {n.replace("/", "\\"): d for n, d in class_files(*pets).items()}, zipfile.ZIP_STORED
    )
    path = write_one(tmp_path, "a.zip", data.replace(b"cat\\", "猫\\".encode()))
    assert_holds(open_dataset(path).train, pets[0], ["猫", "dog"] * 3)


def test_links_add_no_image_twice(tmp_path, pets):
    root = write(tmp_path / "data", class_files(*pets))
    (root / "a kitten").symlink_to(root / "cat")
    (root / "cat/up").symlink_to(tmp_path)
    (root / "dog/gone.png").symlink_to(tmp_path / "gone")
    dataset = open_dataset(root)
    assert_holds(dataset.train, *pets)
    assert dataset.skipped == [(str(root / "dog/gone.png"), "No such file or directory")]


def test_unreadable_images_are_named_and_skipped(source, pets):
    files = class_files(*pets)
    bad = {"cat/1.png": files["cat/0.png"][:200], "dog/2.jpg": "<html>", "dog/\n.png": ""}
    dataset = open_dataset(source(files | bad | {"loose.png": files["cat/0.png"]}))
    assert_holds(dataset.train, *pets)
    assert [name[-5:] for name in dataset.train.names] == [f"{i}.png" for i in range(6)]
    for text in ("Skipped 4 files", "1.png: truncated", "2.jpg: not an image", "\\n.png", "loose"):
        assert text in said(dataset)


def test_a_flat_folder_has_no_labels(source, pets):
    files = {f"images/{i * 5}.png": picture_bytes(image) for i, image in enumerate(pets[0])}
    dataset = open_dataset(source(files))
    assert_holds(dataset.train, pets[0], None)
    assert dataset.with_test_split() is dataset


def test_large_photos_get_a_small_common_size(source):
    sizes = [(400, 300), (800, 600), (300, 400)]
    path = source(
        {f"{i}.jpg": picture_bytes(Image.new("RGB", s, "red"), "JPEG") for i, s in enumerate(sizes)}
    )
    dataset = open_dataset(path)
    assert dataset.train.images.shape == (48, 64, 3)
    assert "Resized 3 images to 48×64" in said(dataset)
    assert open_dataset(path, size=20).train.images.shape == (20, 20, 3)


def test_one_colour_or_deep_image_widens_the_set(source, digits, photos):
    grey, colour = digits[0][:3], photos[0][0, :28, :28]
    images = [grey[0], grey[1].astype(np.uint16) * 257, colour, grey[2]]
    dataset = open_dataset(source({f"{i}.png": picture_bytes(x) for i, x in enumerate(images)}))
    assert_holds(
        dataset.train, np.insert(grey[..., None].repeat(3, axis=3), 2, colour, axis=0), None
    )


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["trainingSet/a/0.png", "trainingSample/a/0.png"], {}, "more than one folder"),
        (["a/0.png"], {"clips": True}, r"still images; expected .*\(n, frames, height, width\)"),
        (["a.doc", "b.doc"], {}, "found no IDX, image files.* among 2 files"),
    ],
)
def test_mistakes_are_named(source, pets, names, options, message):
    files = {name: picture_bytes(pets[0][0]) if "png" in name else "x" for name in names}
    with pytest.raises(ValueError, match=message):
        open_dataset(source(files), **options)


def test_open_files_keeps_the_order_given_and_names_what_it_skips(tmp_path, pets):
    x = pets[0]
    files = {"z.dat": x[0], "in/a.png": x[1], "in/deep/b.png": x[2]}
    write(tmp_path, {name: picture_bytes(image) for name, image in files.items()})
    write(tmp_path, {"in/README.md": "x", "bad.png": "x", "none/a.txt": "x"})
    given = [tmp_path / name for name in ("z.dat", "in", "in/a.png", "bad.png", "none", "gone")]
    like = ImageFormat((32, 32, 3))
    dataset = open_files(given, like)
    assert_holds(dataset.train, x[:3], None)
    assert dataset.train.names == [str(tmp_path / name) for name in files]
    assert {name for name, _ in dataset.skipped} == set(map(str, given[3:]))
    for path in given[3:]:
        with pytest.raises(ValueError, match=f"{path.name}: (not an image|holds no image|No such)"):
            open_files([path], like)
