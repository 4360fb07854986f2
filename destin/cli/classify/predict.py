"""destin predict"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from destin.cli import inputs
from destin.cli.records import write_csv, write_json
from destin.data import Split
from destin.data.text import counted, listing
from destin.progress import progress, say
from destin.readouts.protocol import Familiar
from destin.training.inference import shards
from destin.training.model import Model
from destin.training.runner import Runner

UNFAMILIAR = 0.01  # the share of ordinary images that are flagged

Record = dict[str, Any]


def run(
    path: Path, paths: list[Path], reading: inputs.Reading, top: int, flag: bool, as_json: bool
) -> int:
    model = inputs.load_classifier(path, predict_only=True)
    assert model.classes is not None
    if flag and not model.readout.knows_familiarity:
        raise ValueError(
            f"--flag-unfamiliar needs class nodes, and {path} has the "
            f"{model.network.design.readout} read-out; train with --readout qda"
        )
    found = reading.for_prediction(paths, model.format)
    top = min(top, len(model.classes))
    records = [record for group in found.groups for record in _records(model, group, top)]
    if as_json:
        write_json(records)
    else:
        write_csv([_row(record, flag) for record in records])
    if odd := [record["path"] for record in records if record.get("unfamiliar")]:
        say(
            f"Unlike the training images: {listing(odd)} ({len(odd):,} of "
            f"{counted(len(records), 'image')}; {UNFAMILIAR:.0%} of ordinary ones are flagged too)."
            + ("" if flag or as_json else " --flag-unfamiliar marks them.")
        )
    return inputs.SKIPPED if found.skipped else 0


def _records(model: Model, group: Split, top: int) -> Iterator[Record]:
    assert model.classes is not None and group.names is not None
    classes, names = model.classes.tolist(), iter(group.names)
    usual = model.predictor.usual if isinstance(model.predictor, Familiar) else None
    limit = None if usual is None else _limit(usual)
    function = Model.probabilities if limit is None else Model.verdicts
    with progress() as report:
        for block in shards(function, model, group.images, Runner(), partial(report, "Predicting")):
            for row in block:
                best = np.argsort(-row[: len(classes)], kind="stable")[:top]
                ranked = [{"label": classes[i], "probability": float(row[i])} for i in best]
                record = {"path": next(names), **ranked[0], "top": ranked}
                if limit is not None:
                    record |= {"familiarity": float(row[-1]), "unfamiliar": bool(row[-1] < limit)}
                yield record


def _limit(usual: np.ndarray) -> float:
    """The familiarity below which UNFAMILIAR of ordinary images fall, or the lowest one seen."""
    return float(usual[max(int(UNFAMILIAR * (len(usual) + 1)) - 1, 0)]) if len(usual) else -np.inf


def _row(record: Record, flag: bool) -> Record:
    row = {"path": record["path"]}
    for rank, choice in enumerate(record["top"], 1):
        row |= {name if rank == 1 else f"{name}_{rank}": value for name, value in choice.items()}
    if flag:
        row |= {"familiarity": record["familiarity"], "unfamiliar": int(record["unfamiliar"])}
    return row
