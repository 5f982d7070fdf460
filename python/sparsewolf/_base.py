"""The base class of both estimators: their parameters, and the methods of a fitted model."""

import copy
import json
import math
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _core
from ._rows import Matrix, category_columns, checked, rows_of, spelled
from ._targets import Targets

StrPath: TypeAlias = str | os.PathLike[str]
Columns: TypeAlias = Sequence[str | int] | None
T = TypeVar("T")


class DataWarning(UserWarning):
    """The data to predict differs from the training data, or the training data has nothing to learn."""


class SparseEstimator(BaseEstimator):
    """
    Parameters
    ----------
    These are the flags of `sparsewolf train`. A parameter that is `None` is chosen to suit the data.

    method : "blended", "sfw", "sfw-if", or one of the baselines "adam", "sgd", "gmp" and "rigl"
    model : the name of a built-in network, or a TOML file
    hidden : the widths of a multilayer perceptron, in place of `model`
    sparsity : the final fraction of zeros in the constrained layers' weights, or one for each layer
    radius : the radius of the l1 balls, or one for each constrained layer
    epochs, batch_size, learning_rate : as usual
    max_inputs : the maximum number of columns to use
    max_size : the flash that the model may take as C with 8-bit weights, such as "16kB", or a number of bytes
    class_weight : "balanced" gives every class the same total weight, and a dict each its own; for classifiers
    quantiles : the levels to predict in place of the mean, such as [0.05, 0.5, 0.95]; for regressors
    validation : the fraction of the rows to hold out for validation
    split : "random", "group" or "time", for the searches and `validation`; by default it follows the columns
    time : the column that orders the rows, so that the latest are held out
    recipe : any other keys of a recipe, such as `{"patience": 5}`
    categorical, text : columns to treat as categories or as free text, by name or by zero-based index
    columns : the only columns to learn from, even if they look like identifiers
    ignore : columns not to learn from
    missing : the words or numbers that stand for a missing value
    decimal : "." or ",", for numbers that are text
    date_order : "dmy", "mdy" or "ymd", for dates that are text
    random_state : the seed; `None` draws one
    n_jobs : the number of threads; all cores by default
    device : "cpu", or "wgpu" to fit and predict on a GPU; it may be changed after fitting
    precision : "f32", or "integer" to predict faster with 8-bit numbers; it may be changed after fitting

    Attributes
    ----------
    n_features_in_, feature_names_in_ : as in scikit-learn
    notes_ : what training inferred or left out, such as a column of identifiers
    """

    _model: _core.Model
    # Whether scikit-learn checks the columns at prediction time. If not, the model looks them up by name.
    _knows_columns: bool

    def __init__(
        self,
        *,
        method: str = "blended",
        model: StrPath | None = None,
        hidden: Sequence[int] | None = None,
        sparsity: float | Sequence[float] | None = None,
        radius: float | Sequence[float] | None = None,
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        max_inputs: int | None = None,
        max_size: str | int | None = None,
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        quantiles: float | Sequence[float] | None = None,
        validation: float | None = None,
        split: Literal["random", "group", "time"] | None = None,
        time: str | int | None = None,
        recipe: Mapping[str, Any] | None = None,
        categorical: Columns = None,
        text: Columns = None,
        columns: Columns = None,
        ignore: Columns = None,
        missing: Sequence[str | float] | None = None,
        decimal: Literal[".", ","] | None = None,
        date_order: Literal["dmy", "mdy", "ymd"] | None = None,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        device: Literal["cpu", "wgpu"] = "cpu",
        precision: Literal["f32", "integer"] = "f32",
    ) -> None:
        self.method = method
        self.model = model
        self.hidden = hidden
        self.sparsity = sparsity
        self.radius = radius
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.max_inputs = max_inputs
        self.max_size = max_size
        self.class_weight = class_weight
        self.quantiles = quantiles
        self.validation = validation
        self.split = split
        self.time = time
        self.recipe = recipe
        self.categorical = categorical
        self.text = text
        self.columns = columns
        self.ignore = ignore
        self.missing = missing
        self.decimal = decimal
        self.date_order = date_order
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.device = device
        self.precision = precision

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle gets its default."""
        super().__setstate__(type(self)().get_params() | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _fit(self, X: Matrix, targets: Targets, weights: list[float] | None, groups: ArrayLike | None) -> None:
        rows = checked(X, min_rows=2)
        # If training fails, an earlier model must not remain with the new column names.
        if self.__sklearn_is_fitted__():
            del self._model
        validate_data(self, rows, skip_check_array=True)
        self.n_features_in_ = math.prod(rows.shape[1:])
        self._knows_columns = rows.ndim == 2
        group_names = None if groups is None else [spelled(group) for group in np.asarray(groups, dtype=object).ravel()]
        per_row = (targets, weights, group_names)
        settings = (to_json(self._reading(rows)), to_json(self._training()))
        self._model, self.notes_ = _core.fit(rows_of(rows), per_row, *settings, self.model, self._threads() or 0)

    def _reading(self, X: Matrix) -> dict[str, Any]:
        def name(column: str | int) -> str:
            if isinstance(column, str):
                return column
            if not isinstance(column, numbers.Integral) or not 0 <= column < self.n_features_in_:
                raise ValueError(
                    f"{column!r} is no column; give a name, or a place from 0 to {self.n_features_in_ - 1}"
                )
            return self.feature_names_in_[column] if hasattr(self, "feature_names_in_") else str(column + 1)

        def names(parameter: str) -> list[str]:
            given = listed(getattr(self, parameter))
            is_mask = bool(given) and all(isinstance(item, bool | np.bool_) for item in given)
            if is_mask and len(given) != self.n_features_in_:
                raise ValueError(f"`{parameter}` is a mask of {len(given)}, but `X` has {self.n_features_in_} columns")
            return [name(column) for column in (np.flatnonzero(given).tolist() if is_mask else given)]

        if self.columns is not None and not names("columns"):
            raise ValueError("`columns` chooses no column; give at least one, or None for all")
        return {
            "categorical": names("categorical") + [name(index) for index in category_columns(X)],
            "text": names("text"),
            "columns": names("columns"),
            "ignore": names("ignore"),
            "quantiles": listed(self.quantiles),
            "split": self.split,
            "time": None if self.time is None else name(self.time),
            **self._cell_reading(),
        }

    def _cell_reading(self) -> dict[str, Any]:
        """The parsing options that also apply at prediction time."""
        return {
            "missing": None if self.missing is None else [str(word) for word in listed(self.missing)],
            "decimal": self.decimal,
            "date_order": self.date_order,
        }

    def _training(self) -> dict[str, Any]:
        is_by_class = isinstance(self.class_weight, Mapping)
        if not is_by_class and self.class_weight not in (None, "balanced"):
            raise ValueError(f"`class_weight` is 'balanced', a dict or None, not {self.class_weight!r}")
        given = {
            "sparsity": listed(self.sparsity) or None,
            "radius": listed(self.radius) or None,
            "epochs": self.epochs,
            "batch_size": self.batch_size,
            "learning_rate": self.learning_rate,
            "max_inputs": self.max_inputs,
            "max_size": self.max_size,
            "class_weight": None if is_by_class else self.class_weight,
        }
        recipe = dict(self.recipe or {}) | {key: value for key, value in given.items() if value is not None}
        for key, value in (recipe | {"validation": self.validation}).items():
            if any(isinstance(item, float | np.floating) and not math.isfinite(item) for item in listed(value)):
                raise ValueError(f"`{key}` must be finite, not {value!r}")
        is_seed = isinstance(self.random_state, numbers.Integral)
        return {
            "method": self.method,
            "seed": self.random_state if is_seed else check_random_state(self.random_state).randint(2**31 - 1),
            "device": self.device,
            "validation": self.validation,
            "hidden": None if self.hidden is None else listed(self.hidden),
            "recipe": recipe,
        }

    def _threads(self) -> int | None:
        if self.n_jobs is None or self.n_jobs == -1:
            return None
        if not isinstance(self.n_jobs, numbers.Integral) or self.n_jobs == 0 or self.n_jobs > 1024:
            raise ValueError(f"`n_jobs` is from 1 to 1024, or -1 for all cores, not {self.n_jobs!r}")
        return self.n_jobs if self.n_jobs > 0 else max(_core.cores() + 1 + self.n_jobs, 1)

    @property
    def _fitted(self) -> _core.Model:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._model

    def _predict(self, X: Matrix, method: "Callable[[_core._Call], tuple[T, list[str]]]") -> T:
        """`method` is one of the fitted model's."""
        if self.precision not in ("f32", "integer"):
            raise ValueError(f"`precision` is 'f32' or 'integer', not {self.precision!r}")
        X = checked(X)
        if self._knows_columns:
            validate_data(self, X, reset=False, skip_check_array=True)
        settings = (to_json(self._cell_reading()), to_json({"device": self.device}))
        results, notes = method((rows_of(X), *settings, self.precision == "integer", self._threads()))
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=3)
        return results

    def explain(self, X: Matrix, count: int = 3) -> list[Any]:
        """For each row, the `count` columns that moved its prediction most. With several targets, a list of those.

        Each is a dict of `output`, `baseline`, `reasons` as pairs of a name and an amount, and `remainder`.
        """
        model, X = self._fitted, checked(X)
        if self._knows_columns:
            validate_data(self, X, reset=False, skip_check_array=True)
        text, notes = model.explain(rows_of(X), to_json(self._cell_reading()), count, self._threads())
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return [row if len(row) > 1 else row[0] for row in json.loads(text)]

    @property
    def feature_importances_(self) -> NDArray[np.float64]:
        """Importances that sum to 1: by permuting each column for a table, and otherwise from the weights' sizes."""
        importances = self._fitted.importances().astype(np.float64)
        if (used := self._fitted.used_features()) is None:
            return importances
        of_all = np.zeros(used[0])
        of_all[used[1]] = importances
        return of_all

    @property
    def ranked_columns_(self) -> list[tuple[str, float]]:
        """The names and the importances of the columns in use, the most important first."""
        return self._fitted.ranked_columns()

    @property
    def sparsity_(self) -> float:
        """The fraction of all weights that are exactly zero."""
        return self._fitted.sparsity()

    @property
    def flash_bytes_(self) -> int:
        """The size that `max_size` limits: the flash of `export(precision="int8")` on a Cortex-M4."""
        return self._fitted.flash_bytes()

    @property
    def weights_(self) -> dict[str, scipy.sparse.csr_array]:
        """Each layer's weight matrix, with a row for each node. The first layer reads the scaled inputs."""
        return {
            layer["name"]: scipy.sparse.csr_array(
                (layer["values"], layer["inputs"], layer["offsets"]), (len(layer["offsets"]) - 1, layer["fan_in"])
            )
            for layer in self._fitted.weights()
        }

    @property
    def biases_(self) -> dict[str, NDArray[np.float32]]:
        """The bias of each layer that has one."""
        return {layer["name"]: bias for layer in self._fitted.weights() if (bias := layer["bias"]) is not None}

    def thresholded(self, percent: float, X: "Matrix | None" = None) -> Self:
        """A copy with only the largest `percent` percent of each constrained layer's weights, zeros counted.

        A network with batch norms needs rows like those of training as `X`, to measure them again. So does
        any network that is to predict in integers.
        """
        smaller = copy.copy(self)
        if X is None:
            smaller._model = self._fitted.thresholded(percent)
        else:
            reading = to_json(self._cell_reading())
            smaller._model, _ = self._fitted.thresholded_with(percent, rows_of(checked(X)), reading)
        return smaller

    def save(self, path: StrPath) -> None:
        """Writes the model file that `load`, the command and the Rust crate read."""
        self._fitted.save(path)

    def export(
        self,
        path: StrPath,
        format: Literal["c", "onnx", "safetensors"] | None = None,
        *,
        sparse: bool = False,
        precision: Literal["f32", "int8", "integer"] = "f32",
        raw_inputs: bool = False,
    ) -> None:
        """As `sparsewolf export`. The format is by default the file's suffix. C gets a header beside it."""
        self._fitted.export(path, format or Path(path).suffix.removeprefix("."), sparse, precision, raw_inputs)
        if note := self._fitted.privacy_note():
            warnings.warn(note, stacklevel=2)
        if not raw_inputs and (notes := self._fitted.export_notes()):
            warnings.warn("\n- ".join(["the export's input is not a row of `X`:", *notes]), stacklevel=2)


def listed(value: object) -> list[Any]:
    """Converts to a list: a scalar gives a list of one item, and `None` gives an empty list."""
    return [] if value is None else list(np.atleast_1d(np.array(value, dtype=object)))


def to_json(settings: Mapping[str, Any]) -> str:
    def plain(value: object) -> object:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise TypeError(f"a parameter is {value!r}; give a number, a string or a list of them")

    return json.dumps(settings, default=plain, allow_nan=False)
