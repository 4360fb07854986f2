"""A hierarchy alone, as a scikit-learn transformer."""

from typing import Any, Self

from destin.estimators.base import _Hierarchy
from destin.estimators.classifier import DestinClassifier
from destin.training.streams import Learner


class Destin(_Hierarchy):
    """A DeSTIN-style hierarchy that turns images into beliefs, and learns without labels.

    Images are (n, h, w), (n, h, w, channels) or flat rows; torch data sets work too. With
    preset="video" the second axis is time.

    Parameters
    ----------
    preset : "small", "default", "large", "photo", "classic" or "video"
    covariance : "shrinkage", "diagonal", "sample" (full, with a ridge only) or "kmeans"
    inverse : "exact", or the paper's "approx1" or "approx2"
    random_state : int, RandomState or None
    layers : list of LayerSpec, or of dicts of their fields, in place of the preset's layers
    max_images : The hierarchy learns from a random sample of this size. None is the preset's.
    size : Resize every image to this many pixels a side, or to (height, width). None keeps it.
    verbose : Show a progress bar, on standard error.
    backbone : A pretrained network in place of the hierarchy: a name such as
        "facebook/dinov2-small", a file or folder of weights, or a torch module. `size` is then its
        input's, and `preset`, `layers`, `inverse` and `max_images` have no effect.

    References
    ----------
    Arel, Rose and Coop (2009), "DeSTIN: A scalable deep learning architecture with application to
    high-dimensional robust pattern recognition".

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> images = load_digits().images[:200]
    >>> Destin(preset="small").fit(images).transform(images[:5]).shape
    (5, 592)
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn afresh, in one pass over a shuffled sample of at most `max_images` images."""
        learner, images, _ = self._started(X)
        return self._fit(X, learner.model, images, None, None)

    def fit_more(self, X: Any, y: Any = None) -> Self:
        """As `fit`, but going on from what has been learned."""
        return self._learn(self._model, self._opened(X)[0], None, None)

    def fit_classifier(
        self, X: Any, y: Any = None, *, unlabelled: Any = None, **settings: Any
    ) -> DestinClassifier:
        """Train a classifier whose hierarchy goes on from this one, which is left as it is.

        Returns
        -------
        A `DestinClassifier` with this estimator's parameters, and `settings` for its read-out.
        """
        classifier = DestinClassifier(**self.get_params(deep=False), **settings)
        design = classifier._design()
        changes = {name: getattr(design, name) for name in settings if name != "screen"}
        model = self._model.hierarchy_alone(**changes)
        classifier._adopt(Learner(model))._named(self._columns)
        return classifier.fit_more(X, y, unlabelled=unlabelled)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Learn from all of these images. How a stream is cut into batches makes no difference."""
        learner, images, _ = self._resumed(X)
        return self._feed(X, learner, images, None)
