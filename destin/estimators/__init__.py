"""The scikit-learn faces of a model."""

from destin.estimators.classifier import DestinClassifier
from destin.estimators.loading import load
from destin.estimators.transformer import Destin

__all__ = ["Destin", "DestinClassifier", "load"]
