"""Open a page in Chromium, and list what a reader would stumble over."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

PHONE, WIDE = 360, 1280  # CSS pixels
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync"]  # fmt: skip


@contextmanager
def new_page(width, offline=True):
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=found, args=QUIET)
        yield browser.new_page(viewport={"width": width, "height": 800}, offline=offline)


@contextmanager
def opened(path, width):
    with new_page(width) as page:
        page.goto(Path(path).resolve().as_uri())
        yield page


def faults(path, width):
    with opened(path, width) as page:
        return faults_of(page)


def faults_of(page):
    return page.evaluate(Path(__file__).with_name("faults.js").read_text("utf-8"))
