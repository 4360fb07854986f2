"""How anomalous a row is, and which of its columns make it so.

The anomaly score is a soft minimum, over the components, of the squared distance plus a penalty. It
is zero or more and has no unit. With one component it is the squared Mahalanobis distance.
"""

from __future__ import annotations

import numpy as np

from seqshrink.copies import copies, merged
from seqshrink.gaussians.competition import places
from seqshrink.gaussians.density import Density, log_mixture
from seqshrink.mixture.model import Fit, Mixture
from seqshrink.mixture.structure import sizeable
from seqshrink.screening import exact_copy_groups

# A log-density would give a rare or wide component its whole penalty, and such components would
# raise all the false alarms while outliers hid beside the tight ones. They get this much of it.
PENALTY = 0.5
# A row also helped to choose the components, which leaving it out cannot undo. This power of the
# mean's correction makes up for that on generated Gaussian and uniform rows.
CHOICE = 1.5
COMMON = 0.01  # a row is left out with its repeats, up to this share of the stream
UNEVEN = 3  # or, where most rows have copies, this many times their usual number


def anomaly_scores(fit: Fit, rows: np.ndarray) -> np.ndarray:
    return _soft_minimum(fit.density, fit.distances(rows))


def held_out_scores(mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """The leave-one-out anomaly score of each distinct row of the sample, and its share.

    A row looks more normal once it has been learned, by far where rows are few and wide.
    """
    fit, sample = mixture.fitted, mixture.sample
    density, units = fit.density, fit.units
    settings, copied = mixture.settings, units.row_weight > 1
    if copied or settings.forgetting < 1:
        which = copies(sample.rows, settings.aim.largest_copies)
    else:  # the window had no near copies
        which = exact_copy_groups(sample.rows)
    weights = np.bincount(which, sample.weights)
    repeats = weights / units.row_weight
    if copied and sample.bar:  # the sample lacks some of each row's copies
        repeats = np.maximum(repeats, np.minimum(weights / np.bincount(which), 1))
    counts = np.minimum(repeats, max(COMMON * density.counts.sum(), UNEVEN if copied else 1))
    rows = units.apply(merged(sample.rows, sample.weights, which))
    distances = density.distances(rows)
    for k, own in places(density.joint(distances).argmax(axis=0)):
        share = counts[own] / np.maximum(density.counts[k], 2 * counts[own])
        distances[k, own] = density.left_out(k, rows[own], share, fit.scales[k])
        distances[k, own] /= (1 - share) ** (CHOICE if len(distances) > 1 else 0)
    if not sample.bar:  # it holds every row, so it shows which columns one row alone has moved
        moved = rows != 0
        alone = moved[:, moved.sum(axis=0) == 1].sum(axis=1)
        distances += units.departure * alone * (repeats < 1.5 * counts)
    return _soft_minimum(density, distances), np.bincount(which, sample.shares)


def blame(fit: Fit, rows: np.ndarray) -> np.ndarray:
    """(n, p): the fall in each anomaly score, if that column alone took its best value.

    Within one Gaussian that is (Σ⁻¹z)ⱼ² / (Σ⁻¹)ⱼⱼ, the reconstruction-based contribution of Alcala
    and Qin (2009). The row may then be nearer to another component, so all of them are tried.
    """
    density, structure = fit.density, fit.density.structure
    white = density.whitened(fit.units.apply(rows))
    distances = (white * white).sum(axis=2)
    drops = structure.solve(density.whiteners, white) ** 2
    drops /= structure.precisions(density.whiteners)[:, None]
    mended = np.maximum(distances[:, :, None] - drops, 0)
    after = _soft_minimum(density, mended.reshape(len(mended), -1)).reshape(mended.shape[1:])
    shares = fit.units.departure * fit.units.departures(rows)
    shares[:, fit.units.columns] = np.maximum(_soft_minimum(density, distances)[:, None] - after, 0)
    return shares


def _soft_minimum(density: Density, distances: np.ndarray) -> np.ndarray:
    """Components of very few rows are passed over, so that outliers cannot vouch for each other."""
    trusted = sizeable(density.counts)
    heights = PENALTY * (np.log(density.counts[trusted]) - 0.5 * density.logdets[trusted])[:, None]
    heights -= log_mixture(heights, 0)
    return np.maximum(-2 * log_mixture(heights - 0.5 * distances[trusted], 0), 0)
