"""From the chosen settings to a predictor, whose probabilities and familiarities are calibrated."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from destin.readouts.class_nodes.anomaly_score import REFERENCE_CLASSES, AnomalyScore
from destin.readouts.class_nodes.fitting import Choice, Fitting
from destin.readouts.class_nodes.newcomers import anchors, shrunk
from destin.readouts.class_nodes.predictor import ClassPredictor, evidence
from seqshrink.toolkit import COVARIANCES, Density, fence

# Of the logits' spread over the classes, in nats. Below the first, rows that happen to do no
# better than chance would leave every decision to the priors.
SPREAD_BOUNDS = (0.5, 300.0)
CLOSE_CALLS = 0.1  # the share of the held-out rows that count as such
OWN_MARGIN = 20.0  # in nats: by which a class of one row is taken to win that very row
LEAST_HEAD_SHARE = 0.5  # of the variance; a head with less says little of how familiar a row is
LEAST_SPREAD = 0.2  # of anomaly scores, whose median is about 1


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
    unshrunk = (fitting.means + fitting.centre).astype(np.float32)
    anomaly = AnomalyScore(
        fitting.centre[width:],
        references,
        expected + offsets[references],
        np.array([1 / width, 0, 0]),
        unshrunk if fitting.head_variance_share < LEAST_HEAD_SHARE else None,
    )
    predictor = ClassPredictor(
        class_count,
        fitting.present.astype(np.int64),
        whiteners,
        np.einsum("ki,ikj->kj", means, whiteners),
        reverse.logdets,
        slopes.astype(np.float32, order="C"),  # as a file returns them: the order changes rounding
        offsets,
        np.log(fitting.priors),
        1.0,
        anomaly,
        np.zeros(0),
        priors_fade=True,
    )
    if len(fitting.labels):
        return _on_held_out(predictor, fitting, choice)
    return _guessed(predictor, unshrunk)


def _on_held_out(predictor: ClassPredictor, fitting: Fitting, choice: Choice) -> ClassPredictor:
    costs, sample, anomaly = fitting.costs(choice), fitting.held.sample, predictor.anomaly
    rows, best = sample.rows, costs.argmin(axis=1)
    if anomaly.means is not None:  # as far from its class's mean as from that of the other rows
        steps = fitting.held.steps * (best == sample.labels)
        rows = rows + steps[:, None] * (rows - anomaly.means[sample.labels])
    linear = choice.weight * fitting.shared(choice.shared_intensity).held_out
    scores = rows, fitting.head(choice.head)[0], linear, best
    anomaly = anomaly.calibrated(*scores)
    found = anomaly.of(*scores)
    inverse_temperature = _inverse_temperature(
        evidence(costs, found), predictor.log_priors, sample.labels, sample.shares(fitting.distinct)
    )
    # An image of another kind among these would lift the threshold above all that are like it.
    usual = np.sort(-found[found <= fence(found, least_spread=LEAST_SPREAD)])
    return replace(predictor, inverse_temperature=inverse_temperature, anomaly=anomaly, usual=usual)


def _guessed(predictor: ClassPredictor, rows: np.ndarray) -> ClassPredictor:
    """With one row of each class, the gaps between those rows are all that gives a scale."""
    if len(rows) < 2:
        return predictor
    if (anomaly := predictor.anomaly).means is not None and (spread := rows.var(axis=0).sum()):
        predictor = replace(
            predictor, anomaly=replace(anomaly, weights=np.array([0, 1, 0]) / spread)
        )
    costs = np.sort(predictor.costs(rows)[0], axis=1)
    margin = np.median(costs[:, 1] - costs[:, 0])
    return replace(predictor, inverse_temperature=float(OWN_MARGIN / margin) if margin > 0 else 1.0)


def _inverse_temperature(
    scores: np.ndarray, log_priors: np.ndarray, labels: np.ndarray, shares: np.ndarray
) -> float:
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
