"""How diagonal and shrinkage nodes stand under one read-out, and what all read-outs add up to."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from destin.report import summary
from destin.report.verdict import Verdict, paired_test


@dataclass
class Standing:
    """The runs with one read-out, as results.json holds them, and the images each got right."""

    readout: str
    runs: list[dict[str, Any]] = field(default_factory=list)
    correct: dict[str, list[np.ndarray]] = field(default_factory=dict)  # by covariance, then seed

    def add(self, run: dict[str, Any], correct: np.ndarray) -> None:
        self.runs.append(run)
        self.correct.setdefault(run["covariance"], []).append(correct)

    @property
    def verdict(self) -> Verdict:
        return paired_test(self.correct["shrinkage"], self.correct["diagonal"])

    @property
    def winner(self) -> str | None:
        """The covariance that is significantly more accurate."""
        verdict = self.verdict
        if not verdict.significant:
            return None
        return "shrinkage" if verdict.difference > 0 else "diagonal"

    @property
    def sentence(self) -> str:
        return summary.sentence(self.verdict, self.correct)

    @property
    def scores(self) -> summary.Table:
        return summary.scores(self.runs, self.correct)

    def record(self, finished: bool) -> dict[str, Any]:
        """This read-out's part of results.json."""
        if not finished:
            return {"runs": self.runs, "verdict": None}
        words = {"significant": self.verdict.significant, "text": self.sentence}
        return {"runs": self.runs, "verdict": asdict(self.verdict) | words}

    def total(self, key: str, covariance: str) -> float:
        return sum(run[key] for run in self.runs if run["covariance"] == covariance)


def conclusion(standings: Sequence[Standing]) -> str:
    """Where the full covariance earns its cost, which is where it is significantly more accurate.

    A win under a weak read-out may still lose to diagonal nodes under another, so the best of all
    is named too.
    """
    won = [_account(standing) for standing in standings if standing.winner == "shrinkage"]
    rest = [_account(standing) for standing in standings if standing.winner != "shrinkage"]
    if not won:
        text = f"does not earn its cost {' or '.join(rest)}"
    else:
        text = f"earns its cost {' and '.join(won)}" + f", but not {' or '.join(rest)}" * bool(rest)
    return f"On this data the full covariance {text}. {_best(standings)}"


def _account(standing: Standing) -> str:
    """What shrinkage nodes gave under a read-out, and for how much time."""
    ours, theirs = (standing.total("errors", name) for name in ("shrinkage", "diagonal"))
    if standing.winner is None:
        gain = "no significant difference"
    elif standing.winner == "shrinkage":
        gain = f"{1 - ours / theirs:.0%} fewer errors"
    else:
        gain = f"{ours / theirs - 1:.0%} more errors" if theirs else "errors against none"
    ours, theirs = (standing.total("seconds", name) for name in ("shrinkage", "diagonal"))
    factor = round(ours / theirs, 1) if theirs else 1
    cost = "about the same time" if factor == 1 else f"{factor} times the time"
    return f"with the {standing.readout} read-out ({gain}, in {cost})"


def _best(standings: Sequence[Standing]) -> str:
    accuracies = {
        f"{covariance} nodes with {standing.readout}": float(np.mean(outcomes))
        for standing in standings
        for covariance, outcomes in standing.correct.items()
    }
    highest = max(accuracies.values())
    best = [name for name, accuracy in accuracies.items() if accuracy == highest]
    who = "all of them" if len(best) == len(accuracies) else " and ".join(best)
    return f"The highest accuracy, {highest:.2%}, comes from {who}."
