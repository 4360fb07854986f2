"""Mixtures and detectors as trees of arrays and numbers. Reading one checks every shape."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from seqshrink.checks import is_array, saved_array, saved_count
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.density import Density
from seqshrink.mixture.calibration import Calibration
from seqshrink.mixture.gate import Waiting
from seqshrink.mixture.model import Fit, Mixture, Window
from seqshrink.mixture.outliers import MixtureDetector
from seqshrink.mixture.record import Record
from seqshrink.mixture.sample import Sample
from seqshrink.mixture.settings import Settings, is_number
from seqshrink.mixture.suspects import Suspects
from seqshrink.mixture.units import Units

State = Mapping[str, Any]


def mixture_state(mixture: Mixture) -> dict[str, Any]:
    fit = mixture.fitted
    density = {name: part for name, part in vars(fit.density).items() if name != "structure"}
    return {
        "settings": asdict(mixture.settings),
        "window": vars(mixture.window),
        "sample": vars(mixture.sample),
        "settled": _statistics(mixture.settled),
        "tallies": _statistics(fit.gaussians),
        "units": vars(fit.units),
        "blur": fit.blur,
        "density": density | {"eases": fit.factors, "keeps": fit.scales},
        "steps": mixture.steps,
        "organised_at": mixture.organised_at,
        "strain": mixture.strain,
    }


def saved_mixture(state: State) -> Mixture:
    settings = Settings(**state["settings"])
    fit = _fit(_part(state, "units"), state, settings)
    settled = _gaussians(_part(state, "settled"), settings, len(fit.gaussians))

    part = _part(state, "window")
    rows = saved_array(part, "rows", None, settings.width)
    owners = _indices(part, "owners", len(rows), len(fit.gaussians))
    window = Window(rows, _positive(part, "weights", len(rows)), owners)

    part = _part(state, "sample")
    rows = saved_array(part, "rows", None, settings.width)
    weights, priorities = (_positive(part, key, len(rows)) for key in ("weights", "priorities"))
    sample = Sample(rows, weights, priorities, _number(part, "bar"))
    _require(len(window.rows) > 0 and len(sample.rows) > 0, "no rows")

    steps, organised_at = saved_count(state, "steps"), saved_count(state, "organised_at")
    strain = _number(state, "strain")
    return Mixture(settings, window, sample, settled, fit, steps, organised_at, strain)


def _fit(part: State, state: State, settings: Settings) -> Fit:
    columns = _indices(part, "columns", None, settings.width)
    count, width = len(_part(state, "tallies")), len(columns)
    _require(count > 0, "no components")
    gaussians = _gaussians(state["tallies"], settings, count)
    units = Units(
        saved_array(part, "origin", settings.width),
        columns,
        _positive(part, "scale", width),
        _number(part, "departure"),
        _number(part, "row_weight"),
    )
    _require(units.row_weight > 0, "rows without weight")
    part = _part(state, "density")
    density = Density(
        settings.kind.structure,
        _positive(part, "counts", count),
        saved_array(part, "means", count, width),
        saved_array(part, "whiteners", count, *[width] * settings.kind.structure.axes),
        saved_array(part, "logdets", count),
    )
    factors, scales = _positive(part, "eases", count), saved_array(part, "keeps", count)
    return Fit(gaussians, units, saved_array(state, "blur", width), density, factors, scales)


def _statistics(gaussians: Gaussians) -> dict[str, Any]:
    return {str(k): part.state() for k, part in enumerate(gaussians.statistics) if part.weight}


def _gaussians(state: State, settings: Settings, count: int) -> Gaussians:
    empty, read = settings.gaussians(count), settings.kind.structure.saved_statistics
    _require(state.keys() <= set(map(str, range(count))), "misnumbered components")
    parts = {int(k): read(_part(state, k), empty.members[0]) for k in state}
    _require(all(part.weight > 0 for part in parts.values()), "a component without weight")
    return empty.absorbed([parts])


def detector_state(detector: MixtureDetector) -> dict[str, Any]:
    return {
        "mixture": mixture_state(detector.mixture),
        "waiting": _with_saved_names(detector.waiting),
        "record": _with_saved_names(detector.record),
        "calibrations": [vars(calibration) for calibration in detector.calibrations],
        "calibrated_at": detector.calibrated_at,
    }


def _with_saved_names(part: object) -> dict[str, Any]:
    saved = {"anomaly_scores": "oddness", "suspect": "odd"}
    return {saved.get(name, name): array for name, array in vars(part).items()}


def saved_detector(state: State) -> MixtureDetector:
    mixture = saved_mixture(_part(state, "mixture"))

    part = _part(state, "waiting")
    rows = saved_array(part, "rows", None, mixture.settings.width)
    flags = (_flags(part, key, len(rows)) for key in ("odd", "beyond"))
    weights = _positive(part, "weights", len(rows))
    waiting = Waiting(rows, weights, saved_array(part, "oddness", len(rows)), *flags)

    part = _part(state, "record")
    weights = _positive(part, "weights", None)
    scores, steps = (saved_array(part, key, len(weights)) for key in ("oddness", "steps"))
    record = Record(scores, weights, steps, _flags(part, "beyond", len(weights)))

    calibrations = tuple(_calibration(part) for part in state["calibrations"])
    _require(len(calibrations) > 0, "no calibration")
    return MixtureDetector(
        mixture, waiting, record, calibrations, saved_count(state, "calibrated_at")
    )


def saved_suspects(state: State, width: int) -> Suspects:
    if "suspects" not in state:
        return Suspects.empty(width)
    rows = saved_array(part := _part(state, "suspects"), "rows", None, width)
    weights = _positive(part, "weights", len(rows))
    return Suspects(rows, weights, saved_array(part, "steps", len(rows)))


def _calibration(state: State) -> Calibration:
    _require(isinstance(state, Mapping), "a calibration that is not a mapping")
    knots = saved_array(state, "knots", None)
    _require(len(knots) > 0 and bool((np.diff(knots) > 0).all()), "quantiles out of order")
    scores = saved_array(state, "scores", len(knots))
    return Calibration(knots, scores, _number(state, "power"), _number(state, "fence"))


def _flags(state: State, key: str, length: int) -> np.ndarray:
    _require(is_array(state[key], np.bool_, (length,)), f"misshapen {key!r} flags")
    return state[key]


def _part(state: State, key: str) -> State:
    _require(isinstance(state[key], Mapping), f"a {key!r} that is not a mapping")
    return state[key]


def _positive(state: State, key: str, length: int | None) -> np.ndarray:
    array = saved_array(state, key, length)
    _require(bool((array > 0).all()), f"{key!r} that are not positive")
    return array


def _number(state: State, key: str) -> float:
    value = state[key]
    _require(is_number(value) and 0 <= value < np.inf, f"a {key!r} that is not 0 or more")
    return float(value)


def _indices(state: State, key: str, length: int | None, limit: int) -> np.ndarray:
    array = state[key]
    valid = is_array(array, np.int64, (length,)) and ((array >= 0) & (array < limit)).all()
    _require(valid, f"{key!r} that are out of range")
    return array


def _require(met: bool, fault: str) -> None:
    if not met:
        raise ValueError(f"the saved model holds {fault}")
