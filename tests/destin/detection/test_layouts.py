"""Folders of parts: which files are trained on, which are tested, and which are their masks."""

import io
import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image

from destin import read_defects
from destin.data.defects.sets import open_defects
from tests.destin.data.files import picture_bytes, write, zip_bytes
from tests.destin.detection import parts

SQUARE = np.zeros((64, 64), np.uint8)
SQUARE[20:30, 8:18] = 255
NOISE = np.random.default_rng(0).normal(128, 8, SQUARE.shape).astype(np.uint8)
tifffile.imwrite(
    CLOUD := io.BytesIO(), np.dstack([NOISE / 7 - 9] * 3).astype("f4"), photometric="rgb"
)
# What a file holds, by the sign after its name: a photograph, a mask, another mask, a blank, ...
PIXELS = {
    "": NOISE,
    "+": SQUARE,
    "&": SQUARE.T,
    "0": 0 * SQUARE,
    "-": ~SQUARE,
    "1": 0 * SQUARE + 255,
    "16": NOISE * np.uint16(99),
    "dark": NOISE * (SQUARE > 0),
}


def files(text):
    found = {}
    for item in text.split():
        name, _, sign = item.partition("=")
        name = name if "." in name else f"{name}.png"
        kind = Image.registered_extensions()[name[name.rindex(".") :].lower()]
        found[name] = CLOUD.getvalue() if sign == "xyz" else picture_bytes(PIXELS[sign], kind)
    return found


def read(source):
    """The training images, each test image as name:kind:masks, and all that was said."""

    def short(entry):
        return "/".join(entry.parts).removesuffix(".png")

    with open_defects(source) as opened:
        found = opened.found
        tests = [
            ":".join(
                [
                    short(entry),
                    kind.replace(" ", "_"),
                    *map(short, found.masks.get(entry.location, ())),
                ]
            )
            for entry, kind in found.test
        ]
        return (
            " ".join(map(short, found.train)),
            " ".join(tests),
            "\n".join(opened.summary((8, 8, 1))),
        )


def check(folder, text, train, test, said="", tables=()):
    found = read(write(folder / "parts", files(text) | dict(tables)))
    assert sorted(found[0].split()) == sorted(train.split())
    assert sorted(found[1].split()) == sorted(test.split())
    assert said in found[2]


@pytest.mark.parametrize(
    "text, train, test",
    [
        ("a b", "a b", ""),
        ("photos/a photos/b", "photos/a photos/b", ""),
        ("good/a bad/b", "good/a", "bad/b:bad"),
        ("OK/a NOK/b not_ok/c", "OK/a", "NOK/b:NOK not_ok/c:not_ok"),
        ("no_defect/a defect/b", "no_defect/a", "defect/b:defect"),
        ("defect-free/a dent/b", "defect-free/a", "dent/b:dent"),
        ("defects/good/a defects/dent/b", "defects/good/a", "defects/dent/b:dent"),
        ("good/mon/a good/tue/a", "good/mon/a good/tue/a", ""),
        ("good/mon/a bad/dent/b", "good/mon/a", "bad/dent/b:dent"),
        ("good/cam/a dent/cam/b", "good/cam/a", "dent/cam/b:dent"),
        ("Images/Normal/a Images/Anomaly/b", "Images/Normal/a", "Images/Anomaly/b:Anomaly"),
        ("train/a test/good/b test/hole/c", "train/a", "test/good/b:good test/hole/c:hole"),
        ("train/good/a test/hole/c", "train/good/a", "test/hole/c:hole"),
        ("train/good/a train/hole/b test/good/c", "train/good/a", "test/good/c:good"),
        ("train/ok/a val/ok/b val/ko/c", "train/ok/a", "val/ok/b:good val/ko/c:ko"),
        ("train/a test/b", "train/a", ""),
        ("defects/train/a defects/test/b", "defects/train/a", ""),
        ("good/a loose", "good/a", ""),
        ("a bad_1", "a", "bad_1:defective_by_name"),
        ("train/a test/ok_1 test/ng_1", "train/a", "test/ok_1:good test/ng_1:defective_by_name"),
        ("a 3bad7f", "a 3bad7f", ""),
        ("bad/a bad/b", "", "bad/a:bad bad/b:bad"),
        ("test/bad/a", "", "test/bad/a:bad"),
        ("bad/images/a", "", "bad/images/a:bad"),
    ],
)
def test_only_good_images_are_trained_on(tmp_path, text, train, test):
    is_left_out = len(f"{train} {test}".split()) < len(text.split())
    check(tmp_path, text, train, test, "Left out" * is_left_out)


def test_a_folder_of_defects_is_not_good_for_being_alone(tmp_path):
    assert read(write(tmp_path / "test/good", files("a b")))[0]
    for place in ("broken_large", "test/contamination"):
        assert not read(write(tmp_path / place, files("a b")))[0]
    assert not read(write(tmp_path, {"bad.zip": zip_bytes(files("a b"))}) / "bad.zip")[0]
    assert (
        read(write(tmp_path / "defects", files("train/a test/good/b test/cut/c")))[0] == "train/a"
    )


@pytest.mark.parametrize("text", ["good/a good/bad_1", "rejected_1 rejected_2"])
def test_good_images_with_the_names_of_defects_are_noted(tmp_path, text):
    check(tmp_path, text, text, "", "whatever their names say")


@pytest.mark.parametrize(
    "mask",
    [
        "bad/7_mask", "bad/mask_7", "bad/7_GT", "bad/7gt", "bad/7.bmp", "bad/7-outline",
        "bad/7_ground_truth", "bad/7_mask2", "bad/Label/7_label.PNG", "bad/truth/7",
        "mask_dir/7", "test_masks/7", "bad_masks/7", "masks/mask_7", "masks/7.jpg", "masks/007",
        "ground_truth/bad/7_mask", "ground_truth/bad/7/0", "Masken/7", "regions/bad/7.jpg",
    ],
)  # fmt: skip
def test_a_mask_is_known_by_its_content_and_its_photograph(tmp_path, mask):
    text = f"good/7 good/0 bad/7 bad/0 {mask}=+"
    check(tmp_path, text, "good/7 good/0", f"bad/0:bad bad/7:bad:{mask}", "Masks: ")


LAYOUTS = {
    "a mask for every photograph of flat splits": (
        "train/1 train/1_GT=0 train/2 train/2_GT=+ test/1 test/1_GT=+ test/2 test/2_GT=0",
        "train/1",
        "test/1:defective:test/1_GT test/2:good",
        "Masks decide for 4 images",
    ),
    "masks for the defects of flat splits": (
        "Train/1 Train/2 Train/Label/2_label.PNG=+ Test/1 Test/2 Test/Label/1_label.PNG=+",
        "Train/1",
        "Test/1:defective:Test/Label/1_label.PNG Test/2:good",
    ),
    "masks for the test split alone": (
        "train/1 test/1 test/2 test_masks/1=+",
        "train/1",
        "test/1:defective:test_masks/1 test/2:good",
    ),
    "a folder for each item": (
        "k1/p0.jpg k1/p0_label.bmp=0 k2/p0.jpg k2/p0_label.bmp=+",
        "k1/p0.jpg",
        "k2/p0.jpg:defective:k2/p0_label.bmp",
    ),
    "a folder for each photograph": (
        "1/image 1/mask=+ 2/image",
        "2/image",
        "1/image:defective:1/mask",
    ),
    "masks of the same name": (
        "1.jpg 1=0 2.jpg 2=+",
        "1.jpg",
        "2.jpg:defective:2",
        "by their content",
    ),
    "another word in the name": ("img_1 img_2 seg_2=+", "img_1", "img_2:defective:seg_2"),
    "black on white": (
        "1 1_gt=1 2 2_gt=- 3 3_gt=1",
        "1 3",
        "2:defective:2_gt",
        "ground is not black",
    ),
    "a part that is defective all over": ("1 1_gt=0 2 2_gt=1 3 3_gt=0", "1 3", "2:defective:2_gt"),
    "a photograph that lacks the usual mask": (
        "1 1_gt=0 2 2_gt=0 3",
        "1 2",
        "",
        "Left out 1 image",
    ),
    "a marked photograph among good ones": (
        "ok/1 ok/2 ok/2_gt=+",
        "ok/1",
        "ok/2:defective:ok/2_gt",
    ),
    "a title that speaks of defects": (
        "defects/images/1 defects/images/2 defects/masks/2=+",
        "defects/images/1",
        "defects/images/2:defective:defects/masks/2",
    ),
    "a test split without labels": (
        "train/good/1 test_public/bad/1 test_public/ground_truth/bad/1_mask=+ test_private/1",
        "train/good/1",
        "test_public/bad/1:bad:test_public/ground_truth/bad/1_mask",
        "Left out 1 image",
    ),
    "a folder of masks for each photograph": (
        "train/good/0 test/a/0 test/a/1 test/b/1 gt/a/1/0=+ gt/a/1/1=& gt/b/1/0=+",
        "train/good/0",
        "test/a/0:a test/a/1:a:gt/a/1/0:gt/a/1/1 test/b/1:b:gt/b/1/0",
    ),
    "photographs, masks and point clouds side by side": (
        "train/good/rgb/0 train/good/xyz/0.tiff=xyz test/good/rgb/0 test/good/gt/0=0 "
        "test/a/rgb/0 test/a/gt/0=+ test/a/xyz/0.tiff=xyz test/b/rgb/0 test/b/gt/0=+",
        "train/good/rgb/0",
        "test/good/rgb/0:good test/a/rgb/0:a:test/a/gt/0 test/b/rgb/0:b:test/b/gt/0",
        "point clouds",
    ),
    "depth under other names": (
        "good/rgb/0 good/rgb/0_z=16 good/scan/0.tif=xyz good/depth/0",
        "good/rgb/0",
        "",
        "depth maps",
    ),
    "a folder of masks beside each kind": (
        "good/0 cut/0 cut_gt/0=+ hole/0 hole_gt/0=+",
        "good/0",
        "cut/0:cut:cut_gt/0 hole/0:hole:hole_gt/0",
    ),
    "a folder of masks for each class of pixels": (
        "good/0 bad/1 masks/scratch/1=+ masks/dent/1=&",
        "good/0",
        "bad/1:bad:masks/dent/1:masks/scratch/1",
    ),
    "folders of images for numbered items": (
        "1/images/a 1/masks/a=+ 2/images/b 2/masks/b=0 3/images/c 3/masks/c=0",
        "2/images/b 3/images/c",
        "1/images/a:defective:1/masks/a",
    ),
    "one depth map for several views": (
        "good/1_view_0 good/1_view_1 good/1_depth=16",
        "good/1_view_0 good/1_view_1",
        "",
        "depth maps",
    ),
    "a kind called label or mask": (
        "train/good/0 test/label/0 test/mask/0 gt/label/0_mask=+ gt/mask/0_mask=+",
        "train/good/0",
        "test/label/0:label:gt/label/0_mask test/mask/0:mask:gt/mask/0_mask",
    ),
    "photographs called label": (
        "good/1_label good/2_label label/1",
        "good/1_label good/2_label",
        "label/1:label",
    ),
    "a kind called depth, or of more bits": (
        "good/0 depth/0 hot/0=16",
        "good/0",
        "depth/0:depth hot/0:hot",
    ),
    "black frames": (
        "train/good/0=0 train/good/1 train/good/2 test/cut/0 test/missing/0=0",
        "train/good/0 train/good/1 train/good/2",
        "test/cut/0:cut test/missing/0:missing",
    ),
    "a product called mask": (
        "masks/good/0=dark masks/bad/0=dark masks/gt/0=+",
        "masks/good/0",
        "masks/bad/0:bad:masks/gt/0",
    ),
    "silhouettes": (
        "train/good/0=& test/good/0=& test/cut/0=+ ground_truth/cut/0=+",
        "train/good/0",
        "test/good/0:good test/cut/0:cut:ground_truth/cut/0",
    ),
    "small parts on black": ("good/0=dark bad/0=dark Masken/0=+", "good/0", "bad/0:bad:Masken/0"),
    "a mask whose photograph is missing": (
        "good/7 cut/0 hole/7 gt/cut/7=+",
        "good/7",
        "cut/0:cut hole/7:hole",
        "no photograph for 1 mask",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    check(tmp_path, *LAYOUTS[name])


@pytest.mark.parametrize(
    "text, message",
    [
        ("cat/a dog/b", "cannot tell which of its folders"),
        ("cut/1 cut/1_mask=+ dent/2", r"cannot tell which .*\(dent\)"),
        ("a/train/good/x b/train/good/x", r"several sets \(a, b\)"),
        ("train/a/good/x train/b/good/x", r"several sets \(a, b\)"),
        (
            "pcb1/Data/Images/Normal/x pcb1/Data/Images/Anomaly/x pcb2/Data/Images/Normal/x",
            r"\(pcb1, pcb2\)",
        ),
        ("a/img/1 a/img/2 a/gt/1=+ b/img/1 b/img/2 b/gt/1=+", r"several sets \(a, b\)"),
        ("good/0 cut/0 hole/0 masks/0=+", "could be the mask of"),
        ("good/0=& cut/0=+ label/0=+", "are masks or photographs"),
    ],
)
def test_doubt_is_an_error_that_offers_a_table(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"{message}.*columns image, split, label and mask"):
        read(write(tmp_path / "parts", files(text)))


MISLEADING = "good/1 good/2 bad/1 bad/2=+ x/a x/9"
ROWS = [
    ("good/1.png", "test", "dent", "x/a.png"),
    ("good/2.png", "test", "normal", ""),
    ("bad/1.png", "train", "normal", ""),
    ("bad/2.png", "train", "normal", ""),
]
DECIDED = "bad/1 bad/2", "good/1:dent:x/a good/2:good", "Left out 1 image that no table lists"


def table(header="image,split,label,mask", rows=ROWS, order=(0, 1, 2, 3)):
    return "\n".join([header, *(",".join(row[i] for i in order) for row in rows)]) + "\n"


TABLES = {
    "split.csv": table(),
    "lists/all.csv": table("Mask_Path,Label,Image_Path,Split", order=(3, 2, 0, 1)),
    "german.csv": "Teile\n\n"
    + table("Bild,Menge,Zustand,mask").replace(",", ";").replace("/", "\\"),
    "bare.tsv": table("").replace(",", "\t"),
    "stems.csv": table().replace(".png", "").replace(",\n", ",NaN\n"),
    "moved.csv": table().replace("\ngood", "\n/old/disk/good").replace("\nbad", "\n/old/disk/bad"),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_decides(tmp_path, name):
    check(tmp_path, MISLEADING, *DECIDED, {name: TABLES[name]})
    archive = zip_bytes(files(MISLEADING) | {name: TABLES[name]})
    assert read(write(tmp_path, {"a.zip": archive}) / "a.zip")[:2] == DECIDED[:2]
    assert read(tmp_path / "parts" / name)[:2] == DECIDED[:2]


def test_a_table_beside_the_folder_decides_for_its_images(tmp_path):
    rows = [(f"parts/{image}", a, b, mask and f"parts/{mask}") for image, a, b, mask in ROWS]
    write(tmp_path, {"all.csv": table(rows=[*rows, ("other/good/1.png", "train", "good", "")])})
    check(tmp_path, MISLEADING, *DECIDED)
    without_splits = {"labels.csv": table("image,label,mask", order=(0, 2, 3))}
    check(tmp_path, MISLEADING, *DECIDED, without_splits)


@pytest.mark.parametrize("text", ["", "image,split,label\n"])
def test_a_table_without_rows_is_named(tmp_path, text):
    check(tmp_path, "1 2", "1 2", "", "a.csv has no rows", {"a.csv": text})


def test_rows_of_an_absent_product_do_not_take_their_namesakes(tmp_path):
    rows = "a/ok/1.png,train,good\na/ok/2.png,test,good\nb/ok/1.png,test,bad\nb/ok/2.png,train,good"
    tables = {"all.csv": f"image,split,label\n{rows}"}
    check(tmp_path, "a/ok/1 a/ok/2", "a/ok/1", "a/ok/2:good", "did not find 2 images", tables)
    archive = write(tmp_path, {"a.zip": zip_bytes(files("a/ok/1 a/ok/2") | tables)}) / "a.zip"
    assert read(archive)[:2] == ("a/ok/1", "a/ok/2:good")


@pytest.mark.parametrize(
    "tables, train, test",
    [
        ({"a.csv": "file,label\n1.png,0\n2.png,1\n3.png,\n"}, "1", "2:defective"),
        ({"a.csv": "file,label\n1.png,ＯＫ\n2.png,ng\n"}, "1", "2:ng"),
        ({"a.csv": "id,is_ok\n1,TRUE\n2,FALSE\n"}, "1", "2:defective"),
        ({"a.csv": "file,defect\n1.png,\n2.png,cut\n"}, "1", "2:cut"),
        ({"a.csv": "file,label\n2.png,crack\n"}, "1 3", "2:crack"),
        (
            {"a.csv": "image,split,mask\n1.png,train,\n2.png,test,m.png\n3.png,test,\n"},
            "1",
            "2:defective:m 3:good",
        ),
        (
            {"train.csv": "image\n1.png\n", "test.csv": "image,label\n2.png,ng\n3.png,ok\n"},
            "1",
            "2:ng 3:good",
        ),
        ({"a.csv": "path,label,score\n1.png,anomalous,3\n2.png,normal,1\n"}, "1 2 3", ""),
        ({"a.csv": "file,exposure\n1.png,0\n2.png,1\n", "b.csv": "time,volts\n1,2\n"}, "1 2 3", ""),
    ],
)
def test_tables_that_say_less(tmp_path, tables, train, test):
    check(tmp_path, "1 2 3 m=+" if "m.png" in str(tables) else "1 2 3", train, test, "", tables)


@pytest.mark.parametrize(
    "text, message",
    [
        ("image,label\n1.png,A\n2.png,B\n", r"which of its labels means good \(A, B\)"),
        ("image,label\n1.png,1\n2.png,-1\n", "which of its labels means good"),
        ("image,label\n1.png,good\n1.png,bad\n", "line 2 of .* and line 3 of .* disagree"),
        (
            "image,split,label\n1.png,train,good\n2.png,later,bad\n3.png,test,bad",
            "line 3 has 'later'",
        ),
        ("image,split,label\nx.png,train,good\n", "none of the images"),
        ("object,image,label\na,1.png,good\nb,2.png,good\n", r"several sets \(a, b\)"),
        ("image,mask\n1.png,\n2.png,lost.png\n", "line 3 has the mask lost.png"),
        ('image,label\n"1.png,good\n', "never closes"),
    ],
)
def test_a_doubtful_table_is_an_error(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path, files("1 2 3") | {"a.csv": text}))


def test_the_reader_gives_images_and_the_union_of_masks(tmp_path):
    masks = parts.marked(6, shape=(32, 32))[1]
    parts.write_set(tmp_path, (32, 32))
    write(tmp_path, {"ground_truth/mark/000_mask_2.png": picture_bytes(masks[1])})
    masks[0] |= masks[1]
    with warnings.catch_warnings(action="error"):
        found = read_defects(tmp_path, size=32)
    assert np.array_equal(np.rint(255 * np.asarray(found.good)[..., 0]), parts.rings(20))
    assert np.array_equal(found.masks[found.defective], masks)
    assert len(found.test) == 12 and not found.masks[~found.defective].any()
