import numpy as np
import pandas as pd
import pytest

from destin.data import ImageFormat, open_dataset
from tests.destin.data.files import (
    assert_holds,
    csv_rows,
    csv_text,
    gzip_bytes,
    read_all,
    said,
    write,
    write_one,
    zip_bytes,
)


@pytest.fixture(scope="module")
def small(digits):
    return digits[0][:20, ::4, ::4], digits[1][:20]


def opened(folder, data, name="a.csv", **options):
    return open_dataset(write_one(folder, name, data), **options)


def label_last(rows):
    return [[*row[1:], row[0]] for row in rows]


def renamed(rows, name):
    return [[name, *rows[0][1:]], *rows[1:]]


COLUMNS = {
    "label first": lambda rows: rows,
    "label last": label_last,
    "label in the middle": lambda rows: [[*row[1:9], row[0], *row[9:]] for row in rows],
    "label with another name": lambda rows: label_last(renamed(rows, "Ziffer")),
    "no header, label first": lambda rows: rows[1:],
    "no header, label last": lambda rows: label_last(rows[1:]),
    "an id column": lambda rows: [[f"im{i}" if i else "ID", *row] for i, row in enumerate(rows)],
    "R's row names": lambda rows: rows[:1] + [[str(i), *row] for i, row in enumerate(rows[1:])],
    "row numbers, no header": lambda rows: [[str(i), *row] for i, row in enumerate(rows[1:])],
    "label with an empty name": lambda rows: renamed(rows, ""),
    "label left out of the header": lambda rows: [rows[0][1:], *label_last(rows[1:])],
    "columns sorted by name": lambda rows: list(zip(*sorted(zip(*rows, strict=True)), strict=True)),
    "a column of remarks": lambda rows: [[*row, "remark"] for row in rows],
    "numbered header": lambda rows: [[str(i) for i in range(50)], *rows[1:]],
}
WRITINGS = {
    "plain": csv_text,
    "semicolons": lambda rows: csv_text(rows, ";"),
    "tabs": lambda rows: csv_text(rows, "\t"),
    "bars": lambda rows: csv_text(rows, "|"),
    "aligned with spaces": lambda rows: csv_text([[c.rjust(4) for c in r] for r in rows], " "),
    "comma and space": lambda rows: csv_text(rows, ", "),
    "quoted": lambda rows: csv_text([[f'"{cell}"' for cell in row] for row in rows]),
    "Windows": lambda rows: csv_text(rows, end="\r\n").encode("utf-8-sig"),
    "old Mac": lambda rows: csv_text(rows, end="\r"),
    "UTF-16": lambda rows: csv_text(rows, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: csv_text(rows).encode("utf-16-be"),
    "empty rows": lambda rows: "\n" + csv_text(rows, end="\n\n,,,\n"),
    "trailing separators": lambda rows: csv_text(rows, end=",\n"),
    "a title": lambda rows: ("Ziffern für 2024\n\n" + csv_text(rows)).encode("cp1252"),
    "a padded title": lambda rows: "Digits" + "," * 49 + "\n" + csv_text(rows),
    "Excel's sep line": lambda rows: "sep=;\n" + csv_text(rows, ";"),
    "no final newline": lambda rows: csv_text(rows).rstrip(),
    "gzip": lambda rows: gzip_bytes(csv_text(rows).encode()),
    "zip": lambda rows: zip_bytes({"a.csv": csv_text(rows)}),
}


@pytest.mark.parametrize("writing", WRITINGS)
def test_every_way_of_writing_gives_the_same_arrays(tmp_path, small, writing):
    for name, arrange in COLUMNS.items():
        dataset = opened(tmp_path, WRITINGS[writing](arrange(csv_rows(*small))), f"{name}.csv")
        assert_holds(dataset.train, *small)


@pytest.mark.parametrize("index", [False, True])
def test_what_pandas_writes(tmp_path, small, index):
    frame = pd.DataFrame(small[0].reshape(20, -1) / 255)
    assert_holds(opened(tmp_path, frame.to_csv(index=index)).train, small[0], None)
    frame["label"] = small[1]
    assert_holds(opened(tmp_path, frame.to_csv(index=index)).train, *small)
    assert_holds(opened(tmp_path, frame.to_csv(index=index, sep=";", decimal=",")).train, *small)


@pytest.mark.parametrize("header", ["", " ".join(f"p{i}" for i in range(49)) + " y"])
def test_what_numpy_writes(tmp_path, small, header):
    table = np.column_stack([small[0].reshape(20, -1) / 255, small[1]])
    np.savetxt(tmp_path / "a.txt", table, header=header)
    assert_holds(open_dataset(tmp_path / "a.txt").train, *small)


@pytest.mark.parametrize("arrange", [list, label_last])
def test_the_label_is_found_among_colour_pixels(tmp_path, photos, arrange):
    dataset = opened(tmp_path, csv_text(arrange(csv_rows(*photos, header=False))))
    assert_holds(dataset.train, *photos)
    assert "The labels are in column" in said(dataset)


def test_a_long_file_sorted_by_class_whose_late_values_need_floats(tmp_path, monkeypatch):
    monkeypatch.setattr("destin.data.formats.csv.pixels.CHUNK_BYTES", 4000)
    images, labels = np.zeros((2400, 3, 3)), np.arange(2400) // 1200
    images[:, 1, 1], images[-1, 1, 1] = 255, 127.5
    text = csv_text(label_last(csv_rows(images, labels, header=False)))
    assert_holds(opened(tmp_path, text).train, images, labels)


def test_zeros_and_ones_are_black_and_white(tmp_path, small):
    binary = small[0] // 128
    assert_holds(
        opened(tmp_path, csv_text(csv_rows(binary, small[1]))).train, binary * 255, small[1]
    )


def test_class_names_stay_text(tmp_path, small):
    names = ["<b>é</b>", "a,b", 'say "x"', "=1+1", "[red]猫", "#1", "nan", "a;b", "7", "x y"] * 2
    frame = pd.DataFrame(small[0].reshape(20, -1)).assign(label=names)
    assert_holds(opened(tmp_path, frame.to_csv(index=False)).train, small[0], names)
    assert_holds(opened(tmp_path, frame.to_csv(index=False, header=False)).train, small[0], names)


def test_a_code_page_is_said(tmp_path, small):
    names = ["Öl", "café"] * 10
    dataset = opened(tmp_path, csv_text(csv_rows(small[0], names)).encode("cp1252"))
    assert_holds(dataset.train, small[0], names)
    assert "Windows-1252" in said(dataset)


def test_joined_files_repeat_their_header(tmp_path, small):
    rows = csv_rows(*small)
    assert_holds(opened(tmp_path, csv_text(rows[:9] + rows[:1] + rows[9:])).train, *small)


def test_a_kaggle_folder(tmp_path, small):
    rows = csv_rows(*small)
    files = {"train.csv": csv_text(rows), "test.csv": csv_text(row[1:] for row in rows)}
    dataset = open_dataset(write(tmp_path, files | {"sample_submission.csv": "ImageId,Label\n1,0"}))
    assert_holds(dataset.train, *small)
    assert dataset.test is None
    assert "The test split has no labels" in said(dataset)
    assert_holds(open_dataset(tmp_path / "test.csv").train, small[0], None)


def test_a_model_gives_the_shape_of_rows_that_are_not_square(tmp_path, small):
    images = small[0][:, :5]
    text = csv_text(csv_rows(images, small[1]))
    assert_holds(opened(tmp_path, text, like=ImageFormat((5, 7, 1))).train, images, small[1])
    with pytest.raises(ValueError, match="35 values, which do not make a square image"):
        opened(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5,5,5,2\n2,5,5,5,1\n", "cannot tell whether the label is the first column or the last"),
        ("label,class,a,b,c,d\n1,1,0,0,0,0\n", r"could be the label \(label, class\)"),
        ("y,a,b,c,d\n1,0,0,0,0\n\n1,0,0,0\n", "line 4 has 4 values, but line 2 has 5"),
        ("y,a,b,c,d\n1,0,0,0,0\n1,0,0,0,0,0\n", "line 3 has 6 values"),
        ("y,a,b,c,d\n1,0,0,0\n1,0,0,0,0\n", "line 2 has 4 values, but the header has 5"),
        ("y,a,b,c,d\n1,0,x,0,0\n", "line 2 has 'x' in column 3"),
        ("y,a,b,c,d\n1,0,0,0,0\n1,0,,0,0\n", "line 3 has nothing in column 3"),
        ("y,a,b,c,d\n1,0,0,0,nan\n", "line 2 has 'nan' in column 5"),
        ("y,a,b,c,d\n1,0,0,0,1e99\n", "line 2 has '1e99' in column 5"),
        ("y,a,b,c,d\n" + "x" * 300 + ",0,0,0,0\n", "line 2: claims 300 characters in a label"),
        ("y,a,b,c,d\n1,0,0,0,9\0\n", r"line 2 has '9\\x00' in column 5"),
        ("y,a,b,cd\n1,0,0,0,0\n1,0,0,0,0\n", "line 2 has 5 values, but the header has 4"),
        ("y,a,b,c,d\n1,0,0,0,0\nTotal,0,0,0,0\n", "the last line is a 'Total'"),
        ('y,a,b,c,d\n"two,0,0,0,0\nb,0,0,0,0\n', "line 2 has a quote that it never closes"),
        ('y,a,b,c,d\n"a,0,0,0,0\n"b,0,0,0,0\n', "line 2 has a quote that it never closes"),
        ("n/a,0,0,0,1\n" + "0,0,0,0,2\n" * 9, "line 1 has 'n/a' in column 1"),
        ("y,a,b,c,d\n", "is not a table with one image's pixels on each line"),
        ("<html>\n<body>Not found", "web page"),
        ("", "is empty"),
    ],
)
def test_a_message_names_what_is_wrong_or_ambiguous(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"a.csv: .*{message}"):
        opened(tmp_path, text)


def packed_rows(images, labels, between=" ", form="{}"):
    cells = (form.format(between.join(map(str, image.ravel()))) for image in images)
    return [[str(label), cell] for label, cell in zip(labels, cells, strict=True)]


@pytest.mark.parametrize("header", [[], [["emotion", "pixels"]]])
@pytest.mark.parametrize("arrange", [list, label_last])
@pytest.mark.parametrize(
    ("separator", "between", "form"),
    [
        (",", " ", "{}"),
        (",", " ", '"{}"'),
        (",", ", ", '"[{}]"'),
        (";", ",", "{}"),
        ("\t", " ", "{}"),
    ],
)
def test_all_pixels_in_one_cell(tmp_path, small, header, arrange, separator, between, form):
    rows = arrange(header + packed_rows(*small, between, form))
    assert_holds(opened(tmp_path, csv_text(rows, separator)).train, *small)


def test_one_cell_longer_than_the_csv_module_allows(tmp_path):
    images = np.random.default_rng(0).integers(100, 256, (2, 190, 190))
    text = "label,pixels\n" + csv_text(packed_rows(images, ['"a, ""b"""', "c"], form='"{}"'))
    assert_holds(opened(tmp_path, text).train, images, ['a, "b"', "c"])


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)])
def test_fer2013_as_published(tmp_path, small, order):
    x, y = small
    usage = ["Training"] * 12 + ["PublicTest"] * 5 + ["PrivateTest"] * 3
    rows = [[*row, split] for row, split in zip(packed_rows(x, y), usage, strict=True)]
    text = csv_text([row[i] for i in order] for row in [["emotion", "pixels", "Usage"], *rows])
    write(tmp_path, {"fer2013.csv": text, "README": "x", "example_submission.csv": "1\n2\n"})
    dataset = open_dataset(tmp_path)
    assert_holds(dataset.train, x[:12], y[:12])
    assert_holds(dataset.test, x[17:], y[17:])
    assert "test is PrivateTest" in said(dataset) and "--layout validation" in said(dataset)
    assert_holds(open_dataset(tmp_path, layout="validation").test, x[12:17], y[12:17])


@pytest.mark.parametrize("row", [0, 7])
def test_a_cell_that_lacks_a_pixel_gives_its_line(tmp_path, small, row):
    rows = packed_rows(*small)
    rows[row][1] = rows[row][1][2:]
    with pytest.raises(ValueError, match=f"line {row + 2} has 49"):
        opened(tmp_path, "emotion,pixels\n" + csv_text(rows))


def test_a_label_never_fills_up_a_cell_of_pixels(tmp_path, small):
    rows = packed_rows(small[0].reshape(20, -1)[:, :35], small[1])
    with pytest.raises(ValueError, match="35 values, which do not make a square image"):
        opened(tmp_path, "emotion,pixels\n" + csv_text(rows))


def test_columns_named_by_their_colours(tmp_path, photos):
    header = ["label", *(f"{colour}{i}" for i in range(1024) for colour in "rgb")]
    assert_holds(opened(tmp_path, csv_text([header, *csv_rows(*photos, False)])).train, *photos)


def test_the_column_of_labels_can_be_chosen(tmp_path, small):
    x, y = small
    rows = [[str(i % 2), *row] for i, row in enumerate(packed_rows(x, y))]
    text = "age,gender,pixels\n" + csv_text(rows)
    with pytest.raises(ValueError, match=r"\(age, gender\); choose one, as in --layout label=age"):
        opened(tmp_path, text)
    assert_holds(opened(tmp_path, text, layout="label=Gender").train, x, y)
    assert_holds(opened(tmp_path, text, layout="unlabelled").train, x, None)
    assert opened(tmp_path, "1,5,5,5,2\n2,5,5,5,1\n", layout="label=5").train.labels[0] == 2


def test_labels_in_a_file_of_their_own(tmp_path, small):
    x, y = small
    rows = [row[1:] for row in csv_rows(x, y, header=False)]
    files = {"x_train.csv": csv_text(rows[:15]), "y_train.csv": "\n".join(map(str, y[:15]))}
    files |= {"x_test.csv": csv_text(rows[15:]), "y_test.csv": "\n".join(map(str, ["y", *y[15:]]))}
    dataset = open_dataset(write(tmp_path, files))
    assert_holds(dataset.train, x[:15], y[:15])
    assert_holds(dataset.test, x[15:], y[15:])


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("pixels", ["0,9,0,255", '"0 9 0 255"'])
def test_a_quoted_line_break_is_part_of_its_label(tmp_path, end, pixels):
    header = "label,pixels" if '"' in pixels else "label,a,b,c,d"
    rows = [header, f'"two{end}{end}lines",{pixels}', f'5" disk,{pixels}', f'"a ""b""",{pixels}']
    dataset = open_dataset(write_one(tmp_path, "a.csv", end.join(rows)))
    assert dataset.train.labels.tolist() == ["two\n\nlines", '5" disk', 'a "b"']
    assert read_all(dataset.train.images)[:, 1, 1, 0].tolist() == [1, 1, 1]
