"""The classifier, the regressor, and loading either from a file."""

import re
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from . import _core
from ._base import DataWarning, SparseEstimator, StrPath
from ._rows import Classes, Matrix, spelled


class SparseClassifier(ClassifierMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts a class, with its preprocessing.\n{SparseEstimator.__doc__}"

    classes_: NDArray[Any]

    def fit(self, X: Matrix, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Trains on an array, a sparse matrix or a data frame. The rows of each of `groups` are held out together."""
        targets = checked_targets(y, dtype=None)
        check_classification_targets(targets)
        classes, codes = np.unique(targets, return_inverse=True)
        labels = [str(label) for label in classes]
        if len(labels) < 2:
            raise ValueError("`y` has only one class, so there is nothing to learn")
        targets_by_name = Classes([labels[code] for code in codes], isinstance(classes[0], str))
        self._fit(X, getattr(y, "name", None), targets_by_name, groups)
        self._take_classes(classes, labels)
        return self

    def _take_classes(self, classes: NDArray[Any], labels: list[str]) -> None:
        """`classes` are sorted, as scikit-learn needs them, and `labels` are the model's names for them."""
        outputs = {label: output for output, label in enumerate(self._model.labels() or [])}
        self.classes_ = classes
        self._outputs = np.array([outputs[label] for label in labels])

    def _by_class(self, probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
        return probabilities.reshape(-1, len(self.classes_))[:, self._outputs]

    def predict_proba(self, X: Matrix) -> NDArray[np.float64]:
        """The probability of each of `classes_`, for each row."""
        return self._by_class(self._predict(X))

    def predict(self, X: Matrix) -> NDArray[Any]:
        """The most probable class of each row."""
        best = self._by_class(self._predict(X)).argmax(axis=1)
        classes: NDArray[Any] = self.classes_[best]
        return classes


class SparseRegressor(RegressorMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts a number, with its preprocessing.\n{SparseEstimator.__doc__}"

    def fit(self, X: Matrix, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Trains on an array, a sparse matrix or a data frame. The rows of each of `groups` are held out together."""
        if self.class_weight is not None:
            raise ValueError("`class_weight` is for classes; leave it out, or use a SparseClassifier")
        targets = checked_targets(y, dtype=np.float64)
        self._fit(X, getattr(y, "name", None), targets, groups)
        if np.ptp(targets) == 0:
            warnings.warn(f"`y` is always {targets[0]}, so the model predicts that", DataWarning, stacklevel=2)
        return self

    def predict(self, X: Matrix) -> NDArray[np.float64]:
        """A number for each row."""
        return self._predict(X)


def checked_targets(y: ArrayLike | None, dtype: type | None) -> NDArray[Any]:
    if y is None:
        raise ValueError("training requires y to be passed, but the target y is None")
    # In a list of strings, NumPy would convert a NaN to "nan".
    has_words = isinstance(y, list | tuple) and any(isinstance(label, str) for label in y)
    column = column_or_1d(np.array(y, dtype=object) if has_words else y, warn=True)
    if column.dtype.kind in "mM":
        raise ValueError("`y` holds dates or durations; convert them to numbers")
    if column.dtype.kind in "OUS" and "" in (labels := [spelled(label) for label in column]):
        raise ValueError(f"`y` is missing or empty at index {labels.index('')}; leave out such rows")
    targets: NDArray[Any] = check_array(column, ensure_2d=False, dtype=dtype, input_name="y")
    return targets


def load(path: StrPath) -> SparseClassifier | SparseRegressor:
    """A fitted estimator from a run's folder or a model file. Its parameters are the defaults, not the run's."""
    model = _core.load(path)
    labels = model.labels()
    estimator = SparseRegressor() if labels is None else SparseClassifier()
    estimator._model = model
    estimator._knows_columns = False
    estimator.notes_ = []
    estimator.n_features_in_ = len(estimator.feature_importances_)
    if labels is not None:
        given = np.array(labels, dtype=object) if model.has_text_labels() else typed(labels)
        classes, indices = np.unique(given, return_index=True)
        estimator._take_classes(classes, [labels[index] for index in indices])
    return estimator


def typed(labels: list[str]) -> NDArray[Any]:
    """Converts a file's text labels to booleans or numbers, as pandas would, if they stay distinct."""
    if sorted(label.lower() for label in labels) == ["false", "true"]:
        return np.array([label.lower() == "true" for label in labels])
    for pattern, parse in [(r"[+-]?(0|[1-9]\d{0,17})", int), (r"[+-]?(0|[1-9]\d*)(\.\d+)?", float)]:
        if all(re.fullmatch(pattern, label) for label in labels) and len(set(map(parse, labels))) == len(labels):
            return np.array([parse(label) for label in labels])
    return np.array(labels, dtype=object)
