from os import PathLike
from typing import TypedDict, final

import numpy as np
from numpy.typing import NDArray

from ._rows import Cells, Rows

__all__ = ["Model", "fit", "load"]

class _Layer(TypedDict):
    name: str
    fan_in: int
    offsets: NDArray[np.uint32]
    inputs: NDArray[np.uint32]
    values: NDArray[np.float32]
    bias: NDArray[np.float32] | None

@final
class Model:
    def __new__(cls, bytes: bytes) -> Model: ...
    def labels(self) -> list[str] | None: ...
    def sparsity(self) -> float: ...
    def importances(self) -> NDArray[np.float32]: ...
    def ranked_columns(self) -> list[tuple[str, float]]: ...
    def weights(self) -> list[_Layer]: ...
    def predict(self, rows: Rows, reading: str, threads: int | None) -> tuple[NDArray[np.float64], list[str]]: ...
    def thresholded(self, percent: float) -> Model: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    def export(self, path: str | PathLike[str], format: str, sparse: bool, precision: str) -> None: ...

def fit(
    rows: Rows,
    target: tuple[str, Cells],
    reading: str,
    training: str,
    network: str | PathLike[str] | None,
    threads: int,
) -> tuple[Model, list[str]]: ...
def load(path: str | PathLike[str]) -> Model: ...
