"""destin predict"""

from collections.abc import Sequence
from pathlib import Path

from destin import load_predictor
from destin.cli import inputs
from destin.cli.answers import Answers, Record
from destin.cli.terminal import on_terminal, say
from destin.data import Split
from destin.data.text import counted, listing


def run(
    path: Path,
    paths: list[Path],
    reading: inputs.InputOptions,
    top: int,
    flag: bool,
    as_json: bool,
    backbone: str | None,
) -> int:
    model = load_predictor(path, verbose=on_terminal(), backbone=backbone)
    if flag and not hasattr(model, "familiarity_threshold_"):
        raise ValueError(
            f"--flag-unfamiliar needs class nodes, which {path} lacks; train with --readout qda"
        )
    if flag and not model.unfamiliar_rate_:
        say("No image can be flagged as unfamiliar: no class had two distinct training images.")
    ranks = ["", *(f"_{rank}" for rank in range(2, min(top, len(model.classes_)) + 1))]
    columns = ["path", *(name + rank for rank in ranks for name in ("label", "probability"))]
    columns += ["familiarity", "unfamiliar"] * flag

    def records_of(groups: Sequence[Split]) -> list[Record]:
        records = []
        for group in groups:
            answers = zip(group.names or [], model.predict_top(group.images, top), strict=True)
            records += [{"path": name} | record for name, record in answers]
        if unlike := [record["path"] for record in records if record.get("unfamiliar")]:
            say(
                f"Unlike the training images: {listing(unlike)} ({len(unlike):,} of "
                f"{counted(len(records), 'image')}; {model.unfamiliar_rate_:.0%} of ordinary ones "
                "are flagged too)." + ("" if flag or as_json else " --flag-unfamiliar marks them.")
            )
        return records if as_json else [_flat(record, ranks) for record in records]

    skipped = Answers(records_of, columns, as_json).print_for(paths, reading, model.image_format_)
    return inputs.SKIPPED if skipped else 0


def _flat(record: Record, ranks: list[str]) -> Record:
    choices = zip(ranks, record["top"], strict=True)
    return record | {name + rank: choice[name] for rank, choice in choices for name in choice}
