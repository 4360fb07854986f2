"""Self-contained HTML pages: no scripts, and nothing to fetch."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from destin.data import Dataset, Split
from destin.data.text import printable
from destin.report.charts import curve_pictures
from destin.report.mistakes import confusions, gallery
from destin.report.portrait import Portrait
from destin.report.standings import Standing
from destin.report.summary import Table, run_table
from seqshrink.toolkit import atomic_write


def write_comparison(
    path: Path,
    results: Mapping[str, Any],
    standings: Sequence[Standing],
    caveats: list[str],
    dataset: Dataset,
    portraits: Mapping[str, Portrait],
) -> None:
    """The page of `destin compare`. `results` is what results.json holds.

    The portraits are those of the first standing's read-out.
    """
    test = dataset.test
    assert test is not None and test.labels is not None
    predicted = {name: np.asarray(portrait.predicted) for name, portrait in portraits.items()}
    diagonal, shrinkage = predicted["diagonal"], predicted["shrinkage"]
    runs = [run for standing in standings for run in standing.runs]
    neither = (diagonal != test.labels) & (shrinkage != test.labels)
    groups = {
        "Only shrinkage is right": shrinkage == test.labels,
        "Only diagonal is right": diagonal == test.labels,
        "Both are wrong, in different ways": neither,
    }
    write_page(
        path,
        "comparison.jinja",
        results=results,
        standings=standings,
        caveats=caveats,
        found=dataset.summary(),
        runs=run_table(runs),
        curves=curve_pictures(runs),
        portraits=portraits,
        confusions=confusions(test.labels, predicted),
        galleries=[
            gallery(title, test, predicted, chosen & (diagonal != shrinkage))
            for title, chosen in groups.items()
        ],
    )


def write_model(
    path: Path,
    name: str,
    settings: Mapping[str, str],
    layers: Table,
    test: Split | None,
    portrait: Portrait,
    correct: np.ndarray | None,
) -> None:
    """The page of `destin inspect`. `correct` says which of the portrait's labels are right."""
    mistakes: dict[str, Any] = {"confusions": None}
    if test and test.labels is not None and portrait.predicted is not None and correct is not None:
        predicted = {"model": portrait.predicted}
        title = f"Wrong on {1 - correct.mean():.2%} of {len(correct):,}"
        mistakes["confusions"] = confusions(test.labels, predicted)
        mistakes["galleries"] = [gallery(title, test, predicted, ~correct)]
    portraits = {"model": portrait}
    write_page(
        path,
        "model.jinja",
        name=name,
        settings=settings,
        layers=layers,
        portraits=portraits,
        **mistakes,
    )


def write_page(path: Path, template: str, **values: Any) -> None:
    """Fill a template of this folder. Each one extends base.jinja, which holds the styles."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["png"] = _data_address
    environment.filters["size"] = lambda picture: Image.open(io.BytesIO(picture)).size
    environment.filters["printable"] = printable
    html = environment.get_template(template).render(version=version("destin"), **values)
    with atomic_write(path) as file:
        file.write(html.encode())


def _data_address(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()
