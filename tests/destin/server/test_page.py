"""The server's page in Chromium. `make test-browser` runs these."""

from contextlib import contextmanager

import pytest

from tests.destin.cli.conftest import bars
from tests.destin.detection.parts import fitted, marked, rings
from tests.destin.report.browser import PHONE, WIDE, faults_of, new_page
from tests.destin.server.conftest import CLASSES, serving
from tests.destin.server.test_server import encoded

pytestmark = [pytest.mark.browser, pytest.mark.parametrize("width", [PHONE, WIDE])]

NAME = "<i>" + "no_spaces_" * 9 + "&amp;.png"
DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
OUTLINE_PIXELS = """(image) => {
  const { naturalWidth: width, naturalHeight: height } = image;
  const canvas = new OffscreenCanvas(width, height).getContext("2d");
  canvas.drawImage(image, 0, 0);
  const { data } = canvas.getImageData(0, 0, width, height);
  return data.filter((red, at) => at % 4 == 0 && data[at + 2] > red + 150).length;
}"""


@contextmanager
def visited(client, width):
    """The page, which must ask no other address for anything, and must raise no error."""
    asked, errors = [], []
    with new_page(width, offline=False) as page:
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(str(client.base_url))
        page.locator("#about:not(:empty)").wait_for()
        yield page
        assert faults_of(page) == errors == []
    assert all(url.startswith((str(client.base_url), "data:")) for url in asked)


def cards(page, count):
    page.locator("article:not(.waiting)").nth(count - 1).wait_for()
    page.evaluate("Promise.all([...document.images].map((image) => image.decode()))")
    return page.locator("article").all()


def test_a_detectors_page(client, width):
    images = rings(1, 4)[0], marked(1)[0][0]
    files = {NAME: encoded(images[0]), "bad.tif": encoded(images[1], "tiff"), "notes.txt": b"no"}
    with visited(client, width) as page:
        chosen = [{"name": n, "mimeType": "image/png", "buffer": b} for n, b in files.items()]
        page.set_input_files("#files", chosen)
        good, bad, other = cards(page, 3)
        assert page.inner_text("h1") == "<b>rings</b>.destin"
        assert page.locator(".name").all_inner_texts() == list(files)
        assert page.locator(".verdict").all_inner_texts() == ["Normal", "Anomalous", "No answer"]
        for card, finding in zip((good, bad), fitted().inspect(list(images)), strict=True):
            assert f"{finding.score:.2f}\nthreshold {finding.threshold:.2f}" in card.inner_text()
            assert card.locator("li").count() == len(finding.regions)
            assert bool(card.locator("img").evaluate(OUTLINE_PIXELS)) == finding.anomalous
        assert "not an image" in other.inner_text()


def test_a_classifiers_page(classifier, width):
    with serving(classifier) as client, visited(client, width) as page:
        page.evaluate(DROP, [NAME, list(encoded(bars(1, 5)[0][0]))])
        (card,) = cards(page, 1)
        assert card.locator(".verdict").inner_text() == CLASSES[0]
        assert sorted(card.locator(".bar bdi").all_inner_texts()) == sorted(CLASSES)
        assert page.locator("img").count() == 1
