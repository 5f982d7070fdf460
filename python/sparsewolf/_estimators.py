"""The classifier, the regressor, and either from a file."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from . import _core
from ._base import SparseEstimator, StrPath
from ._rows import Matrix


class SparseClassifier(ClassifierMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts a class, with its preprocessing.\n{SparseEstimator.__doc__}"

    classes_: NDArray[Any]

    def fit(self, X: Matrix, y: ArrayLike) -> Self:
        """Trains on all rows of an array, a sparse matrix or a frame."""
        targets = checked_targets(y, dtype=None)
        check_classification_targets(targets)
        classes, codes = np.unique(targets, return_inverse=True)
        labels = [str(label) for label in classes]
        if len(labels) < 2:
            raise ValueError("`y` has only one class, so there is nothing to learn")
        if "" in labels:
            raise ValueError("a class in `y` is an empty string; give it a name, or leave out its rows")
        self._fit(X, getattr(y, "name", None), [labels[code] for code in codes])
        self._take_classes(classes, labels)
        return self

    def _take_classes(self, classes: NDArray[Any], labels: list[str]) -> None:
        """`classes` are sorted, as scikit-learn needs them, and `labels` are the model's words for them."""
        outputs = {label: output for output, label in enumerate(self._model.labels() or [])}
        self.classes_ = classes
        self._outputs = np.array([outputs[label] for label in labels])

    def predict_proba(self, X: Matrix) -> NDArray[np.float64]:
        """The probability of each of `classes_`, for each row."""
        return self._predict(X).reshape(-1, len(self.classes_))[:, self._outputs]

    def predict(self, X: Matrix) -> NDArray[Any]:
        """The most probable class of each row."""
        best = self.predict_proba(X).argmax(axis=1)
        classes: NDArray[Any] = self.classes_[best]
        return classes


class SparseRegressor(RegressorMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts a number, with its preprocessing.\n{SparseEstimator.__doc__}"

    def fit(self, X: Matrix, y: ArrayLike) -> Self:
        """Trains on all rows of an array, a sparse matrix or a frame."""
        self._fit(X, getattr(y, "name", None), checked_targets(y, dtype=np.float64))
        return self

    def predict(self, X: Matrix) -> NDArray[np.float64]:
        """A number for each row."""
        return self._predict(X)


def checked_targets(y: ArrayLike | None, dtype: type | None) -> NDArray[Any]:
    if y is None:
        raise ValueError("training requires y to be passed, but the target y is None")
    targets: NDArray[Any] = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=dtype, input_name="y")
    return targets


def load(path: StrPath) -> SparseClassifier | SparseRegressor:
    """A fitted estimator from a run's folder or a model file. Its parameters are the defaults, not the run's."""
    model = _core.load(path)
    labels = model.labels()
    estimator = SparseRegressor() if labels is None else SparseClassifier()
    estimator._model = model
    estimator._is_loaded = True
    estimator.notes_ = []
    estimator.n_features_in_ = len(model.importances())
    if labels is not None:
        classes, places = np.unique(typed(labels), return_index=True)
        estimator._take_classes(classes, [labels[place] for place in places])
    return estimator


def typed(labels: list[str]) -> NDArray[Any]:
    """A file spells its labels. They become numbers or truths if all are spelled as Python spells those."""
    if set(labels) == {"False", "True"}:
        return np.array([label == "True" for label in labels])
    for parse in (np.int64, np.float64):
        try:
            values = np.array([parse(label) for label in labels])
        except (ValueError, OverflowError):
            continue
        if [str(value) for value in values] == labels and len(set(values)) == len(labels):
            return values
    return np.array(labels, dtype=object)
