"""The words and tables that the terminal and the pages share. A table's first row is its header."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from destin.data.text import dimensions
from destin.hierarchy.spec import Design, LayerSpec
from destin.report.verdict import Verdict, accuracy_interval
from destin.training.model import Model

Table = list[list[str]]
Correct = Mapping[str, Sequence[np.ndarray]]  # by covariance, then seed


def sentence(verdict: Verdict, correct: Correct) -> str:
    """The verdict on shrinkage minus diagonal."""
    if not verdict.significant:
        finding = "There is no significant difference in accuracy"
    elif verdict.difference > 0:
        finding = "Shrinkage nodes are significantly more accurate"
    else:
        finding = "Diagonal nodes are significantly more accurate"
    low, high = (100 * end for end in verdict.interval)
    chance = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
    return (
        f"{finding}: shrinkage {np.mean(correct['shrinkage']):.2%} against diagonal "
        f"{np.mean(correct['diagonal']):.2%}, a difference of {100 * verdict.difference:+.2f} "
        f"points (95% interval {low:+.2f} to {high:+.2f}; {verdict.test}, {chance})."
    )


def caveats(design: Design, seeds: int) -> list[str]:
    found = []
    if seeds == 1:
        found.append("With one seed, the interval leaves out chance in training; try --seeds 3.")
    if design.layers[0].memory or design.layers[0].feedback:
        found.append(
            "These nodes also read earlier beliefs, which differ between the models, so the "
            "log-likelihoods are not strictly comparable."
        )
    return found


def scores(runs: Sequence[Mapping[str, Any]], correct: Correct) -> Table:
    """Each kind of node's means over the seeds."""
    rows = [["nodes", "accuracy", "95% interval", "errors", "log-likelihood", "seconds"]]
    for name, outcomes in correct.items():
        own = [run for run in runs if run["covariance"] == name]
        errors, likelihood, seconds = (
            np.mean([run[key] for run in own])
            for key in ("errors", "patch_log_likelihood", "seconds")
        )
        rows.append(
            [
                name if own[0]["inverse"] == "exact" else f"{name}, {own[0]['inverse']}",
                f"{np.mean(outcomes):.2%}",
                "{:.2%} to {:.2%}".format(*accuracy_interval(np.array(outcomes))),
                f"{errors:,.{int(len(own) > 1)}f}",
                _nats(likelihood),
                f"{seconds:.1f}",
            ]
        )
    return _without_empty_columns(rows)


def run_table(runs: Sequence[Mapping[str, Any]]) -> Table:
    header = ["nodes", "inverse", "read-out", "seed", "accuracy", "errors"]
    rows = [[*header, "log-likelihood", "seconds"]]
    for run in runs:
        names = [str(run[key]) for key in ("covariance", "inverse", "readout", "seed")]
        outcome = [f"{run['accuracy']:.2%}", f"{run['errors']:,}"]
        rows.append([*names, *outcome, _nats(run["patch_log_likelihood"]), f"{run['seconds']:.1f}"])
    return _without_empty_columns(rows)


def _without_empty_columns(rows: Table) -> Table:
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"none"}]
    return [list(row) for row in zip(*columns, strict=True)]


def _nats(likelihood: float) -> str:
    """Blank images and backbones have no patches, and so no log-likelihood."""
    return f"{likelihood:.2f}" if np.isfinite(likelihood) else "none"


def layers(model: Model) -> Table:
    """Every setting of every layer, after the sizes that follow from them."""
    if not (stack := model.network.layers):
        return []
    return [
        ["layer", *(str(index + 1) for index in range(len(stack)))],
        ["positions", *(dimensions((layer.shape.height, layer.shape.width)) for layer in stack)],
        ["node inputs", *(str(layer.shape.spatial + layer.shape.context) for layer in stack)],
        *(
            [field.name, *(str(getattr(layer.spec, field.name)) for layer in stack)]
            for field in fields(LayerSpec)
        ),
    ]
