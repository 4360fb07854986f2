"""The pages in Chromium, wide and at phone width. `make test-browser` runs these."""

import numpy as np
import pytest

from destin.cli import main
from tests.destin.report.browser import PHONE, WIDE, faults, opened

pytestmark = pytest.mark.browser

ODD = ["n0{}_Staffordshire_bullterrier_American_pit_bull", "a terrier, seen from the side {}",
       '<b>&"{}', "猫と犬 {}", "כלב {}", "{}"]  # fmt: skip
CASES = {  # class names, and the shape of an image
    "2 classes": (["0", "1"], (12, 12)),
    "16 words": ([f"automobile{index}" for index in range(16)], (20, 8, 3)),
    "100 numbers": (list(range(100)), (12, 12)),
    "100 odd names": ([ODD[index % len(ODD)].format(index) for index in range(100)], (8, 20)),
}


@pytest.fixture(scope="module", params=CASES)
def pages(request, tmp_path_factory):
    """A folder with both pages, for classes so alike that there are mistakes to show."""
    names, shape = CASES[request.param]
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("pages")
    codes = np.arange(500) % len(names)
    images = 0.85 * rng.random((500, *shape)) + 0.15 * rng.random((len(names), *shape))[codes]
    labels, long_name = np.array(names)[codes], str(folder / ("no_spaces_" * 10))
    data, model = long_name + ".npz", long_name + ".destin"
    np.savez(
        data, x_train=images[:300], y_train=labels[:300], x_test=images[300:], y_test=labels[300:]
    )
    assert main(["compare", "--data", data, "--preset", "small", "--out", str(folder)]) == 0
    assert main(["train", "--data", data, "--preset", "small", "--out", model]) == 0
    assert main(["inspect", model, "--data", data, "--out", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("width", [PHONE, WIDE])
@pytest.mark.parametrize("name", ["report.html", "model.html"])
def test_everything_fits_and_can_be_read(pages, name, width):
    assert "<figure" in (pages / name).read_text("utf-8")
    assert faults(pages / name, width) == []


def test_each_class_of_a_matrix_can_be_told_from_the_others(pages):
    with opened(pages / "model.html", PHONE) as page:
        rows = page.locator(".matrix tbody th").all_inner_texts()
        names = page.locator(".key li").all_inner_texts() or rows
    assert len(set(names)) == len(rows) >= 2
    assert set(names) <= {str(name) for known, _ in CASES.values() for name in known}


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("<p style='width: 900px'>a</p>", "wider than the window"),
        ("<p style='width: 9px; overflow: hidden'>a_long_word</p>", "is cut off"),
        ("<p style='font-size: 8px'>a</p>", "tiny text"),
        ("<div>one</div><div style='margin-top: -1em'>two</div>", "overlaps"),
        ("<img src='missing.png'>", "does not load"),
    ],
)
def test_faults_are_noticed(tmp_path, body, fault):
    (tmp_path / "bad.html").write_text(f"<!doctype html>{body}")
    assert any(fault in line for line in faults(tmp_path / "bad.html", PHONE))
