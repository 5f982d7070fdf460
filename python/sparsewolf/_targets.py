"""Checks `y` and the rows' weights, and converts them to the forms that the Rust extension takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import column_or_1d

from ._rows import Matrix, spelled


@dataclass
class Classes:
    name: str
    labels: list[str]
    are_text: bool


@dataclass
class Numbers:
    names: list[str]
    columns: list[NDArray[np.float64]]


@dataclass
class Tags:
    count: int
    rows: list[list[int]]


Targets: TypeAlias = Classes | Numbers | Tags


def as_array(y: "Matrix | None") -> Any:  # noqa: ANN401
    """An array, or a sparse matrix as it is."""
    if y is None:
        raise ValueError("training requires y to be passed, but the target y is None")
    # In a list of strings, NumPy would convert a NaN to "nan".
    has_words = isinstance(y, list | tuple) and any(isinstance(label, str) for label in y)
    array: Any = y if scipy.sparse.issparse(y) else np.asarray(y, dtype=object if has_words else None)
    if array.dtype.kind in "mM":
        raise ValueError("`y` holds dates or durations; convert them to numbers")
    return array


def name_of(y: object) -> str:
    name = getattr(y, "name", None)
    return name if isinstance(name, str) else "target"


def one_column(y: NDArray[Any], dtype: type | None) -> NDArray[Any]:
    column = column_or_1d(y, warn=True)
    if column.dtype.kind in "OUS" and "" in (labels := [spelled(label) for label in column]):
        raise ValueError(f"`y` is missing or empty at index {labels.index('')}; leave out such rows")
    targets: NDArray[Any] = check_array(column, ensure_2d=False, dtype=dtype, input_name="y")
    return targets


def numbers_of(y: "Matrix | None") -> Numbers:
    """Among several targets, a row may lack some but not all."""
    array = as_array(y)
    if array.ndim != 2:
        return Numbers([name_of(y)], [one_column(array, np.float64)])
    matrix = check_array(array, dtype=np.float64, ensure_all_finite="allow-nan", input_name="y")
    if (is_empty := np.isnan(matrix).all(axis=1)).any():
        raise ValueError(f"`y` is NaN at index {is_empty.argmax()}; leave out such rows")
    return Numbers(
        [str(name) for name in getattr(y, "columns", [f"y{n}" for n in range(matrix.shape[1])])], list(matrix.T)
    )


def tags_of(y: Matrix) -> Tags:
    matrix = scipy.sparse.csr_array(check_array(y, accept_sparse="csr", dtype=None, input_name="y") != 0)
    if not np.isin(y.data if scipy.sparse.issparse(y) else y, (0, 1)).all():
        raise ValueError(
            "a matrix `y` holds tags as 0 or 1; for several targets with more classes, fit a model to each"
        )
    return Tags(matrix.shape[1], [row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])])


def weights_of(sample_weight: ArrayLike | None, class_weight: object, y: NDArray[Any]) -> list[float] | None:
    """Each row's weight, times that of its class if `class_weight` is a dict."""
    weights = None if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
    if weights is not None and weights.shape != y.shape[:1]:
        raise ValueError(
            f"`sample_weight` has the shape {weights.shape}; give one number for each of {y.shape[0]} rows"
        )
    if isinstance(class_weight, Mapping):
        weights = compute_sample_weight(dict(class_weight), y) * (1 if weights is None else weights)
    return None if weights is None else list(weights)
