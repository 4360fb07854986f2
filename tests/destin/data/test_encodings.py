"""Names that are not UTF-8, wherever they are kept."""

import io
import os
import struct
import sys
import tarfile
import zipfile
import zlib

import numpy as np
import pytest

from destin.data import open_dataset
from tests.destin.data.files import (
    assert_found,
    csv_rows,
    csv_text,
    npy_bytes,
    numbered,
    said,
    write,
    write_one,
)

IMAGES = np.arange(3, dtype=np.uint8)[:, None, None].repeat(6, 1).repeat(6, 2)
PICTURES = list(numbered("0 1 2").values())


def in_csv(folder, names, encoding):
    return write_one(folder, "a.csv", csv_text(csv_rows(IMAGES, names)).encode(encoding))


def in_table(folder, names, encoding):
    table = "id,label\n" + "".join(f"{i},{name}\n" for i, name in enumerate(names))
    return write(folder, numbered("0.png 1.png 2.png") | {"l.csv": table.encode(encoding)})


def in_array(folder, names, encoding):
    labels = np.array([name.encode(encoding) for name in names])
    return write(folder, {"x.npy": npy_bytes(IMAGES), "y.npy": npy_bytes(labels)})


def in_zip(folder, names, encoding, with_unicode=False):
    class Legacy(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return self.filename.encode(encoding), self.flag_bits

    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for name, data in zip(names, PICTURES, strict=True):
            info = Legacy(f"{name}/a.png")
            if with_unicode:
                checksum = zlib.crc32(info.filename.encode(encoding))
                field = struct.pack("<BI", 1, checksum) + info.filename.encode()
                info.extra = struct.pack("<HH", 0x7075, len(field)) + field
            archive.writestr(info, data)
    return folder / "a.zip"


def in_tar(folder, names, encoding):
    with tarfile.open(folder / "a.tar", "w", format=tarfile.GNU_FORMAT, encoding=encoding) as tar:
        for name, data in zip(names, PICTURES, strict=True):
            info = tarfile.TarInfo(f"{name}/a.png")
            info.size = len(data)
            tar.addfile(info, io.BytesIO(data))
    return folder / "a.tar"


def on_disk(folder, names, encoding):
    if sys.platform != "linux":
        pytest.skip("other systems allow no such names")
    paths = [os.fsdecode(name.encode(encoding)) + "/a.png" for name in names]
    return write(folder, numbered(paths))


# Whether the names show their encoding. The second byte of 表 is a backslash, and 猫 in GBK is "è"
# in UTF-8.
NAMES = [
    ("cp932", ["猫", "表", "いぬ"], True),
    ("cp1252", ["café", "Öl", "größe"], True),
    ("cp437", ["café", "Öl", "größe"], True),
    ("cp1251", ["кошка", "Собака", "ёж"], True),
    ("gbk", ["猫", "狗", "飞机"], True),
    ("cp949", ["고양이", "개", "새"], False),
    ("cp1250", ["żółw", "koń", "pes"], False),
]


@pytest.mark.parametrize("kept", [in_csv, in_table, in_array, in_zip, in_tar, on_disk])
@pytest.mark.parametrize(("encoding", "names", "is_plain"), NAMES)
def test_a_guess_is_said_and_the_encoding_can_be_named(tmp_path, kept, encoding, names, is_plain):
    path, places = kept(tmp_path, names, encoding), ",".join(f"train {name}" for name in names)
    guessed, told = open_dataset(path), open_dataset(path, encoding=encoding)
    assert "is guessed to be" in said(guessed) and "--encoding" in said(guessed)
    assert len(set(guessed.train.labels)) == 3
    if is_plain:
        assert_found(guessed, places)
    assert_found(told, places)
    assert "guessed" not in said(told)


def test_a_stray_accent_leaves_the_rest_in_utf8(tmp_path):
    text = csv_text(csv_rows(IMAGES, ["Zoë Müller", "Zo@ Müller", "Öl"]))
    path = write_one(tmp_path, "a.csv", text.encode().replace(b"@", b"\xeb"))
    assert_found(open_dataset(path), "train Zoë Müller, train Zoë Müller, train Öl")


def test_a_zip_that_also_has_its_names_in_unicode_needs_no_guess(tmp_path):
    dataset = open_dataset(in_zip(tmp_path, ["고양이", "개", "새"], "cp949", with_unicode=True))
    assert_found(dataset, "train 고양이, train 개, train 새")
    assert not dataset.notes


@pytest.mark.parametrize(
    ("kept", "encoding", "message"),
    [
        (in_csv, "utf-8", "a.csv: line 2 is not utf-8; name another --encoding"),
        (in_zip, "ascii", "a.zip: the name .* is not ascii"),
        (in_csv, "japanese", "unknown encoding 'japanese'"),
        (in_csv, "hex", "unknown encoding 'hex'"),
    ],
)
def test_a_wrong_encoding_is_refused(tmp_path, kept, encoding, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(kept(tmp_path, ["猫", "犬", "鳥"], "cp932"), encoding=encoding)
