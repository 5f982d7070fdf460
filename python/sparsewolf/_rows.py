"""Converts `X` to one of the few forms that the Rust extension takes. The extension infers the column types."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

if TYPE_CHECKING:
    import pandas as pd

Matrix: TypeAlias = "ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | pd.DataFrame"

# A larger integer may be an identifier, whose last digits a float would lose.
LARGEST_EXACT = 10**15


@dataclass
class Instants:
    """`seconds` are in local time. `utc_offsets` is empty if there is no time zone."""

    seconds: NDArray[np.float64]
    utc_offsets: NDArray[np.float64]


Cells: TypeAlias = NDArray[np.float64] | Instants | list[str]


@dataclass
class Table:
    names: list[str] | None
    columns: list[Cells]


@dataclass
class Sparse:
    width: int
    offsets: NDArray[np.uintp]
    indices: NDArray[np.uint32]
    values: NDArray[np.float32]


Rows: TypeAlias = NDArray[Any] | Table | Sparse


def is_frame(X: Matrix) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(X, pandas.DataFrame)


def checked(X: Matrix, min_rows: int = 1) -> Any:  # noqa: ANN401
    """Returns a data frame, an array or a CSR matrix. Invalid input raises scikit-learn's usual errors."""
    if hasattr(X, "to_pandas") and hasattr(X, "columns"):
        X = X.to_pandas()
    if isinstance(X, np.ma.MaskedArray):
        X = X.astype(np.float64).filled(np.nan)
    is_plain = type(X) is np.ndarray and X.ndim > 1 and X.dtype.kind in "fiub"
    if is_plain or is_frame(X):
        shape = np.shape(X)
        if shape[0] >= min_rows and shape[1] > 0:
            return X
    return check_array(
        X, accept_sparse="csr", dtype=None, ensure_all_finite=False, allow_nd=True, ensure_min_samples=min_rows
    )


def rows_of(X: Any) -> Rows:  # noqa: ANN401
    """`X` must have been `checked`."""
    if is_frame(X):
        names = list(X.columns) if all(isinstance(name, str) for name in X.columns) else None
        return Table(names, [cells_of_series(series) for _, series in X.items()])
    if scipy.sparse.issparse(X):
        # Sorting the indices in place would modify the user's matrix.
        csr = X if X.has_canonical_format else X.tocoo().tocsr()
        return Sparse(csr.shape[1], csr.indptr.astype(np.uintp), csr.indices.astype(np.uint32), csr.data.astype("f4"))
    if X.dtype.kind not in "fiub" and X.ndim == 2:
        return Table(None, [[spelled(cell) for cell in column] for column in X.T])
    if X.dtype.kind in "iu" and X.ndim == 2 and has_codes(X):
        return Table(None, [cells_of_integers(column) for column in X.T])
    is_taken = X.dtype in (np.float32, np.uint8)
    return np.require(X, X.dtype if is_taken else np.float64, ["C_CONTIGUOUS", "ALIGNED"])


def has_codes(numbers: NDArray[Any]) -> bool:
    """Whether some of these integers are too long for a float."""
    return numbers.itemsize > 4 and bool((np.abs(numbers, dtype=np.float64) >= LARGEST_EXACT).any())


def cells_of_integers(column: NDArray[Any]) -> Cells:
    return [str(cell) for cell in column] if has_codes(column) else column.astype(np.float64)


def cells_of_series(series: "pd.Series") -> Cells:
    if series.dtype == object:
        series = series.infer_objects()
    elif series.dtype.name == "category" and series.dtype.categories.dtype.kind in "mM":
        series = series.astype(series.dtype.categories.dtype)
    kind = series.dtype.kind
    if kind == "M" and series.dtype.name.startswith("datetime64"):
        return instants_of(series)
    if kind == "c":
        raise ValueError(f"Complex data not supported, in column {series.name!r}; give its two parts as columns")
    if kind == "m":
        return cells_of_series(series.dt.total_seconds())
    if kind in "fiu":
        numbers: NDArray[np.float64] = series.to_numpy(np.float64, na_value=np.nan)
        if kind == "f" or not has_codes(numbers):
            return numbers
    cells: list[str] = series.astype(str).where(series.notna(), "").tolist()
    return cells


def instants_of(series: "pd.Series") -> Instants:
    def seconds(clock: "pd.Series") -> NDArray[np.float64]:
        result: NDArray[np.float64] = (clock.to_numpy("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        return result

    local = seconds(series.dt.tz_localize(None))
    return Instants(local, local[:0] if series.dt.tz is None else np.round(local - seconds(series.dt.tz_convert(None))))


def spelled(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    is_missing = not isinstance(cell, str | bytes) and text in ("None", "nan", "NaT", "<NA>")
    return "" if is_missing else text


def category_columns(X: Any) -> list[int]:  # noqa: ANN401
    """The indices of the columns that pandas holds as categories."""
    return [index for index, dtype in enumerate(X.dtypes) if dtype.name == "category"] if is_frame(X) else []
