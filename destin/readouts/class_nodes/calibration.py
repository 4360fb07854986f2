"""From the chosen settings to a predictor, whose probabilities and familiarities are calibrated."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from destin.readouts.class_nodes.familiarity import WITNESSES, Gauge
from destin.readouts.class_nodes.fitting import Choice, Fitting
from destin.readouts.class_nodes.gaussians import Gaussians, evidence
from destin.readouts.class_nodes.newcomers import anchors, shrunk

# Of the logits' spread over the classes, in nats. Below the first, probes that happen to do no
# better than chance would leave every decision to the priors.
SPREAD_BOUNDS = (0.5, 300.0)
CLOSE_CALLS = 0.1  # the share of the probes that count as such


def predictor(fitting: Fitting, choice: Choice, class_count: int) -> Gaussians:
    blend, width, count = fitting.blend, fitting.width, len(fitting.counts)
    whiteners, logdets = np.empty((width, count, width), np.float32), np.empty(count)
    for index in range(count):
        # Reversing the features turns Cholesky's upper inverse into a lower one.
        lower = np.linalg.cholesky(blend.covariance(index, choice.head)[::-1, ::-1])
        whiteners[:, index] = solve_triangular(lower, np.eye(width), lower=True).T[::-1, ::-1]
        logdets[index] = 2 * np.log(lower.diagonal()).sum()
    shared = fitting.shared(choice.shared_intensity)
    anchored = anchors(fitting.counts, fitting.means, shared.solved)
    means = shrunk(blend.means, fitting.head_trust, *anchored) - blend.centre(np.zeros(width))
    whole, solved = (
        shrunk(part, shared.trust, *anchored) for part in (fitting.means, shared.solved)
    )
    slopes = -2 * choice.weight * solved.T
    offsets = choice.weight * (whole * solved).sum(axis=1) - fitting.centre @ slopes

    witnesses = np.sort(np.argsort(-fitting.counts, kind="stable")[:WITNESSES]).astype(np.int64)
    expected = (whole + fitting.centre) @ slopes[:, witnesses]
    gauge = Gauge(
        fitting.centre[width:],
        witnesses,
        expected + offsets[witnesses],
        np.array([1 / width, 0, 0]),
    )
    log_priors = np.log(fitting.priors)
    sharpness, usual = 1 / width, np.zeros(0)
    if len(fitting.labels):
        costs, probes = fitting.costs(choice), fitting.held.probes
        heads, linear = fitting.head(choice.head)[0], choice.weight * shared.held_out
        scores = probes.rows, heads, linear, costs.argmin(axis=1)
        gauge = gauge.calibrated(*scores)
        oddness = gauge.oddness(*scores)
        shares, usual = probes.shares(fitting.counts), np.sort(-oddness)
        sharpness = _sharpness(evidence(costs, oddness), log_priors, fitting.labels, shares)
    return Gaussians(
        class_count,
        fitting.present.astype(np.int64),
        whiteners,
        np.einsum("ki,ikj->kj", means, whiteners),
        logdets,
        slopes.astype(np.float32, order="C"),  # as a file returns them: the order changes rounding
        offsets,
        log_priors,
        sharpness,
        gauge,
        usual,
    )


def _sharpness(
    scores: np.ndarray, log_priors: np.ndarray, labels: np.ndarray, shares: np.ndarray
) -> float:
    """The factor on the scores that gives the probes the highest likelihood.

    One more mistake is imagined, spread over the closest calls, so that probes without any do not
    make the model certain.
    """
    if not (spread := scores.std(axis=1).mean()) > 0:
        return 1.0
    rows, doubt = np.arange(len(scores)), 1 / (len(scores) + 2)
    rivals = np.where(np.arange(scores.shape[1]) == labels[:, None], -np.inf, scores).argmax(axis=1)
    margins = scores[rows, labels] - scores[rows, rivals]
    close = rows[margins <= np.quantile(margins, CLOSE_CALLS)]

    def loss(log_spread: float) -> float:
        logs = log_softmax(np.exp(log_spread) / spread * scores + log_priors, axis=1)
        return (
            -(1 - doubt) * shares @ logs[rows, labels] - doubt * logs[close, rivals[close]].mean()
        )

    best = minimize_scalar(loss, bounds=np.log(SPREAD_BOUNDS), method="bounded").x
    return float(np.exp(best) / spread)
