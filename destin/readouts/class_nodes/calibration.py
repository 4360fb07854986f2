"""From the chosen settings to a predictor, whose probabilities and familiarities are calibrated."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from destin.readouts.class_nodes.anomaly_score import REFERENCE_CLASSES, AnomalyScore
from destin.readouts.class_nodes.fitting import Choice, Fitting
from destin.readouts.class_nodes.newcomers import anchors, shrunk
from destin.readouts.class_nodes.predictor import ClassPredictor, evidence
from seqshrink.toolkit import COVARIANCES, Density

# Of the logits' spread over the classes, in nats. Below the first, rows that happen to do no
# better than chance would leave every decision to the priors.
SPREAD_BOUNDS = (0.5, 300.0)
CLOSE_CALLS = 0.1  # the share of the held-out rows that count as such


def calibrated(fitting: Fitting, choice: Choice, class_count: int) -> ClassPredictor:
    blend, width = fitting.blend, fitting.width
    # Files hold the Cholesky factor of Σ⁻¹, which is the whitener of the features in reverse.
    estimates = (blend.covariance(k, choice.head)[::-1, ::-1] for k in range(len(blend.means)))
    reverse = Density.of(COVARIANCES["sample"].structure, fitting.counts, blend.means, estimates)
    whiteners = reverse.whiteners[:, ::-1, ::-1].transpose(2, 0, 1).astype(np.float32, order="C")
    shared = fitting.shared(choice.shared_intensity)
    anchored = anchors(fitting.distinct, fitting.means, shared.solved)
    means = shrunk(blend.means, fitting.head_trust, *anchored) - blend.centre(np.zeros(width))
    whole, solved = (
        shrunk(part, shared.trust, *anchored) for part in (fitting.means, shared.solved)
    )
    slopes = -2 * choice.weight * solved.T
    offsets = choice.weight * (whole * solved).sum(axis=1) - fitting.centre @ slopes

    references = np.sort(np.argsort(-fitting.counts, kind="stable")[:REFERENCE_CLASSES]).astype(
        np.int64
    )
    expected = (whole + fitting.centre) @ slopes[:, references]
    anomaly = AnomalyScore(
        fitting.centre[width:],
        references,
        expected + offsets[references],
        np.array([1 / width, 0, 0]),
    )
    log_priors = np.log(fitting.priors)
    inverse_temperature, usual = 1 / width, np.zeros(0)
    if len(fitting.labels):
        costs, sample = fitting.costs(choice), fitting.held.sample
        heads, linear = fitting.head(choice.head)[0], choice.weight * shared.held_out
        scores = sample.rows, heads, linear, costs.argmin(axis=1)
        anomaly = anomaly.calibrated(*scores)
        found = anomaly.of(*scores)
        shares, usual = sample.shares(fitting.distinct), np.sort(-found)
        inverse_temperature = _inverse_temperature(evidence(costs, found), log_priors, fitting.labels, shares)
    return ClassPredictor(
        class_count,
        fitting.present.astype(np.int64),
        whiteners,
        np.einsum("ki,ikj->kj", means, whiteners),
        reverse.logdets,
        slopes.astype(np.float32, order="C"),  # as a file returns them: the order changes rounding
        offsets,
        log_priors,
        inverse_temperature,
        anomaly,
        usual,
        priors_fade=True,
    )


def _inverse_temperature(scores: np.ndarray, log_priors: np.ndarray, labels: np.ndarray, shares: np.ndarray) -> float:
    """The factor on the scores that gives the held-out rows the highest likelihood.

    One more mistake is imagined, spread over the closest calls, so that rows without any do not
    make the model certain. Priors count only against a row: one large class would otherwise be
    predicted well by its prior alone, and the scores would count for nothing.
    """
    if not (spread := scores.std(axis=1).mean()) > 0:
        return 1.0
    rows, doubt = np.arange(len(scores)), 1 / (len(scores) + 2)
    rivals = np.where(np.arange(scores.shape[1]) == labels[:, None], -np.inf, scores).argmax(axis=1)
    margins = scores[rows, labels] - scores[rows, rivals]
    close = rows[margins <= np.quantile(margins, CLOSE_CALLS)]
    handicaps = np.maximum(log_priors - log_priors[labels, None], 0)

    def loss(log_spread: float) -> float:
        logs = log_softmax(np.exp(log_spread) / spread * scores + handicaps, axis=1)
        return (
            -(1 - doubt) * shares @ logs[rows, labels] - doubt * logs[close, rivals[close]].mean()
        )

    best = minimize_scalar(loss, bounds=np.log(SPREAD_BOUNDS), method="bounded").x
    return float(np.exp(best) / spread)
