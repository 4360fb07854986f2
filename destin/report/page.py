"""Self-contained HTML pages: no scripts, and nothing to fetch."""

import base64
import io
import os
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from destin.data import Dataset, Split, check_labels
from destin.data.text import printable
from destin.estimators import Destin, DestinClassifier
from destin.report.charts import curve_pictures
from destin.report.mistakes import confusions, gallery
from destin.report.portrait import Portrait
from destin.report.standings import Standing
from destin.report.summary import Table, layers, run_table
from destin.report.verdict import matches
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


def write_report(
    model: Destin | DestinClassifier,
    folder: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    *,
    title: str = "Model",
    page: str = "model.html",
) -> Table:
    """Draw what a model has learned, as `destin inspect` does: the `page`, and its pictures.

    Images X add belief maps, and their labels y add a classifier's mistakes.

    Returns
    -------
    The table of the layers' settings, as rows of text. The first is its header; a backbone has
    no rows.
    """
    test = predicted = None
    mistakes: dict[str, Any] = {"confusions": None}
    if X is not None:
        images, carried = model._opened(X)
        labels = carried if y is None else check_labels(y, len(images))
        test = Split(images, labels, X.names if isinstance(X, Split) else None)
        if labels is not None and isinstance(model, DestinClassifier):
            predicted = model.predict(images)
            wrong, answers = ~matches(predicted, labels), {"model": predicted}
            heading = f"Wrong on {wrong.mean():.2%} of {len(wrong):,}"
            mistakes["confusions"] = confusions(labels, answers)
            mistakes["galleries"] = [gallery(heading, test, answers, wrong)]
    portrait, table = Portrait.of(model._model, test, predicted), layers(model._model)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, picture in (("centroids.png", portrait.centroids), ("beliefs.png", portrait.beliefs)):
        if picture:
            with atomic_write(Path(folder, name)) as file:
                file.write(picture)
    parts = {"settings": model.summary(), "layers": table, "portraits": {"model": portrait}}
    write_page(Path(folder, page), "model.jinja", name=title, **parts, **mistakes)
    return table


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
