"""The classifier, the regressor, and loading either from a file."""

import re
import warnings
from collections.abc import Iterable
from itertools import chain
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import d2_pinball_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from . import _core, _targets
from ._base import DataWarning, SparseEstimator, StrPath
from ._rows import Matrix


class SparseClassifier(ClassifierMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts a class or tags, with its preprocessing.\n{SparseEstimator.__doc__}"

    classes_: NDArray[Any]
    _tag_type: np.dtype[Any] = np.dtype(int)
    _has_sparse_tags = False

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(
        self, X: Matrix, y: Matrix, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Trains on an array, a sparse matrix or a data frame. The rows of each of `groups` are held out together.

        `y` has a class for each row, or is a matrix of 0s and 1s with a column for each tag.
        """
        if self.quantiles is not None:
            raise ValueError("`quantiles` are for numbers; leave them out, or use a SparseRegressor")
        array = _targets.as_array(y)
        if array.ndim == 2 and array.shape[1] > 1:
            if self.class_weight is not None:
                raise ValueError("`class_weight` needs one class a row; leave it out, or pass `sample_weight`")
            self._fit(X, _targets.tags_of(array), _targets.weights_of(sample_weight, None, array), groups)
            self.classes_ = self._outputs = np.arange(array.shape[1])
            self._tag_type, self._has_sparse_tags = array.dtype, scipy.sparse.issparse(array)
            return self

        targets = _targets.one_column(array, dtype=None)
        check_classification_targets(targets)
        classes, codes = np.unique(targets, return_inverse=True)
        labels = [str(label) for label in classes]
        if len(labels) < 2:
            raise ValueError("`y` has only one class, so there is nothing to learn")
        named = _targets.Classes(_targets.name_of(y), [labels[code] for code in codes], isinstance(classes[0], str))
        self._fit(X, named, _targets.weights_of(sample_weight, self.class_weight, targets), groups)
        self._take_classes(classes, labels)
        return self

    def _take_classes(self, classes: NDArray[Any], labels: list[str]) -> None:
        """`classes` are sorted, as scikit-learn needs them, and `labels` are the model's names for them."""
        outputs = {label: output for output, label in enumerate(self._model.labels() or [])}
        self.classes_ = classes
        self._outputs = np.array([outputs[label] for label in labels])

    def _by_class(self, probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
        return probabilities.reshape(-1, len(self.classes_))[:, self._outputs]

    def _columns_of(self, labels: Iterable[str]) -> NDArray[np.intp]:
        """The index in `classes_` of each of the model's `labels`."""
        own = self._model.labels() or []
        columns = {own[output]: column for column, output in enumerate(self._outputs)}
        return np.array([columns[label] for label in labels], dtype=np.intp)

    def predict_proba(self, X: Matrix) -> NDArray[np.float64]:
        """The probability of each of `classes_`, for each row."""
        return self._by_class(self._predict(X, self._fitted.predict))

    def predict(self, X: Matrix) -> Any:  # noqa: ANN401
        """The most probable class of each row, or a matrix with a 1 for each of its tags, sparse if `y` was."""
        if self._fitted.threshold() is None:
            return self.classes_[self._by_class(self._predict(X, self._model.predict)).argmax(axis=1)]
        rows = self._predict(X, self._model.tags)
        columns = self._columns_of(chain.from_iterable(rows))
        offsets = np.cumsum([0, *map(len, rows)])
        ones = np.ones(len(columns), self._tag_type)
        matrix = scipy.sparse.csr_array((ones, columns, offsets), (len(rows), len(self.classes_)))
        return matrix.sorted_indices() if self._has_sparse_tags else matrix.toarray()

    def predict_top(self, X: Matrix, count: int = 5) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Each row's `count` most probable of `classes_`, and their probabilities. It never holds all of those."""
        model = self._fitted
        if count < 1:
            raise ValueError(f"`count` is at least 1, not {count}")
        shape = (-1, min(count, len(self.classes_)))
        best = self._predict(X, lambda call: model.top(call, shape[1]))
        classes = self.classes_[self._columns_of(label for label, _ in best)]
        return classes.reshape(shape), np.reshape([probability for _, probability in best], shape)


class SparseRegressor(RegressorMixin, SparseEstimator):
    __doc__ = f"A sparse network that predicts numbers or quantiles, with its preprocessing.\n{SparseEstimator.__doc__}"

    _was_given_matrix = False

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(
        self, X: Matrix, y: Matrix, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Trains on an array, a sparse matrix or a data frame. The rows of each of `groups` are held out together.

        `y` has a number for each row, or a column for each of several targets, with NaN where a row lacks one.
        """
        if self.class_weight is not None:
            raise ValueError("`class_weight` is for classes; leave it out, or use a SparseClassifier")
        numbers = _targets.numbers_of(y)
        first = numbers.columns[0]
        self._fit(X, numbers, _targets.weights_of(sample_weight, None, first), groups)
        self._was_given_matrix = _targets.as_array(y).ndim == 2
        if len(numbers.columns) == 1 and np.ptp(first) == 0:
            warnings.warn(f"`y` is always {first[0]}, so the model predicts that", DataWarning, stacklevel=2)
        return self

    def predict(self, X: Matrix) -> NDArray[np.float64]:
        """A number for each row, or a matrix with a column for each target or each of the sorted `quantiles`."""
        numbers = self._predict(X, self._fitted.predict)
        outputs = len(self._model.quantiles() or self._model.targets())
        return numbers.reshape(-1, outputs) if outputs > 1 or self._was_given_matrix else numbers

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², or for quantiles the fraction of the trivial guess's pinball loss that they remove, on average."""
        if len(self._fitted.targets()) > 1:
            weights = np.ones(len(np.asarray(y))) if sample_weight is None else np.asarray(sample_weight)
            scores = []
            for truth, own in zip(np.asarray(y, dtype=np.float64).T, self.predict(X).T, strict=True):
                if (known := ~np.isnan(truth)).any():
                    scores.append(r2_score(truth[known], own[known], sample_weight=weights[known]))
            return float(np.mean(scores))
        if not (levels := self._model.quantiles()):
            return float(super().score(X, y, sample_weight))
        columns = zip(levels, self.predict(X).reshape(-1, len(levels)).T, strict=True)
        return float(
            np.mean([d2_pinball_score(y, own, sample_weight=sample_weight, alpha=level) for level, own in columns])
        )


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
