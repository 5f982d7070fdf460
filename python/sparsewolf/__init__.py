"""Sparse neural networks that are smaller and faster, as scikit-learn estimators."""

from importlib.metadata import version

from ._base import DataWarning
from ._estimators import SparseClassifier, SparseRegressor, load

__all__ = ["DataWarning", "SparseClassifier", "SparseRegressor", "load"]
__version__ = version("sparsewolf")
