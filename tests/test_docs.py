"""The manual is true: its examples run, what it names exists, and its figures are the results'."""

import doctest
import inspect
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import destin
import seqshrink

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (seqshrink, destin)
    for name in package.__all__
}


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.S | re.M)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", read(page), re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each([page for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples_run_and_each_class_has_one(name, tmp_path, monkeypatch):
    """An example sees only the name that it documents, as it would when a reader pastes it."""
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    assert not inspect.isclass(thing) or ">>> " in thing.__doc__, f"{name} has no example"
    runner = doctest.DocTestRunner()
    module = import_module(thing.__module__)
    for test in doctest.DocTestFinder().find(thing, name, module, {thing.__name__: thing}):
        runner.run(test)
    assert not runner.failures


@each(PAGES)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each(PAGES)
def test_named_files_and_scripts_exist(page):
    folders = "destin|seqshrink|experiments|examples|tests"
    for path in re.findall(rf"`((?:{folders})/[\w/*.]*)`", prose(page)):
        assert "__pycache__" in path or any(ROOT.glob(path.rstrip("/"))), path
    for module in re.findall(rf"python -m ((?:{folders})[\w.]*)", read(page)):
        assert find_spec(module), module


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[^)#]*)\)", read(README).partition("## Manual")[2]))
    pages = {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - {"docs/index.md"}
    assert pages <= listed


def figures(text):
    """Decimal fractions, outside links' targets and code."""
    return set(re.findall(r"\d[\d,]*\.\d+", re.sub(r"\]\([^)]*\)|`[^`]*`", "", text)))


def unsupported(section):
    """Each bullet, table row or paragraph with figures that no results page it links has."""
    rows = re.sub(r"^\|.*\n\|[-:| ]+\|$", "", section, flags=re.M)  # without the tables' headers
    faults = []
    for claim in filter(None, map(str.strip, re.split(r"\n\n|\n(?=[-*] |\|)", rows))):
        pages = re.findall(r"\]\((docs/results/[^)#]*)", claim)
        measured = figures(" ".join(prose(ROOT / page) for page in pages))
        if figures(claim) - measured or (claim.startswith(("- ", "* ", "|")) and not pages):
            faults.append((claim, figures(claim) - measured))
    return faults


def test_each_headline_links_the_results_page_that_has_its_figures():
    section = re.search(r"^## Headline figures$(.*?)^## ", read(README), re.S | re.M)[1]
    assert figures(section)
    assert not unsupported(section)


def test_a_figure_from_another_page_or_without_a_link_is_found():
    own, other = (figures(prose(ROOT / f"docs/results/{name}.md")) for name in ("time", "defects"))
    link, right, wrong = "[it](docs/results/time.md)", min(own), min(other - own)
    assert not unsupported(f"| A | B |\n|---|---|\n| {link} | {right} |\n\n- {link}\n  has {right}")
    for claims in (f"- {link} has {wrong}", f"| {link} | {right} |\n| a | {right} |", "- It wins"):
        assert len(unsupported(claims)) == 1


def test_the_tables_on_speed_are_those_of_the_results():
    from experiments.destin.training.speed_tables import PAGE, filled

    assert filled(read(PAGE)) == read(PAGE)


def test_the_tables_on_patch_nodes_are_those_of_the_results():
    from experiments.destin.hierarchy.study_tables import PAGE, filled

    assert filled(read(PAGE)) == read(PAGE)
