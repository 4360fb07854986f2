"""destin predict"""

from pathlib import Path
from typing import Any

from destin import load_predictor
from destin.cli import inputs
from destin.cli.records import write_csv, write_json
from destin.cli.terminal import on_terminal, say
from destin.data.text import counted, listing
from destin.predictor import UNFAMILIAR

Record = dict[str, Any]


def run(
    path: Path, paths: list[Path], reading: inputs.InputOptions, top: int, flag: bool, as_json: bool
) -> int:
    model = load_predictor(path, verbose=on_terminal())
    if flag and not hasattr(model, "familiarity_threshold_"):
        raise ValueError(
            f"--flag-unfamiliar needs class nodes, which {path} lacks; train with --readout qda"
        )
    found = reading.for_prediction(paths, model.image_format_)
    records = []
    for group in found.groups:
        answers = zip(group.names or [], model.predict_top(group.images, top), strict=True)
        records += [{"path": name} | record for name, record in answers]
    if as_json:
        write_json(records)
    else:
        write_csv([_row(record, flag) for record in records])
    if unlike := [record["path"] for record in records if record.get("unfamiliar")]:
        say(
            f"Unlike the training images: {listing(unlike)} ({len(unlike):,} of "
            f"{counted(len(records), 'image')}; {UNFAMILIAR:.0%} of ordinary ones are flagged too)."
            + ("" if flag or as_json else " --flag-unfamiliar marks them.")
        )
    return inputs.SKIPPED if found.skipped else 0


def _row(record: Record, flag: bool) -> Record:
    row = {"path": record["path"]}
    for rank, choice in enumerate(record["top"], 1):
        row |= {name if rank == 1 else f"{name}_{rank}": value for name, value in choice.items()}
    if flag:
        row |= {"familiarity": record["familiarity"], "unfamiliar": int(record["unfamiliar"])}
    return row
