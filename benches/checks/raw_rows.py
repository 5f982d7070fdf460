"""Checks `net_encode` and `--raw-inputs` against `predict`, on the cells of the eleven tables' test files."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
from numpy.typing import NDArray

from benches.common import real_tables
from benches.common.harness import Harness, print_table

onnxruntime.disable_telemetry_events()
MAX_RAW_VALUES = 100_000


def from_c(source: Path, cells: pd.DataFrame, outputs: int) -> NDArray[np.float32]:
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", source.with_suffix(".so"), "-lm"], check=True)
    library = ctypes.CDLL(str(source.with_suffix(".so")))
    prefix = source.stem.replace("-", "_")
    count = int(source.with_suffix(".h").read_text().split("_COLUMNS ")[1].split()[0])
    names = [name.decode() for name in (ctypes.c_char_p * count).in_dll(library, f"{prefix}_column_names") if name]
    raw = (ctypes.c_float * MAX_RAW_VALUES)()
    found = np.zeros((len(cells), outputs), np.float32)
    for row, output in zip(cells[names].to_numpy(), found, strict=True):
        unreadable = library[f"{prefix}_encode"]((ctypes.c_char_p * count)(*(cell.encode() for cell in row)), raw)
        assert not unreadable, row
        library[f"{prefix}_predict"](raw, output.ctypes.data_as(ctypes.c_void_p))
    return found


def from_onnx(graph: Path, cells: pd.DataFrame) -> NDArray[np.float32]:
    session = onnxruntime.InferenceSession(graph)
    feed = {}
    for given in session.get_inputs():
        column = cells[given.name]
        feed[given.name] = pd.to_numeric(column, errors="coerce").astype(float) if "double" in given.type else column
    found: NDArray[np.float32] = session.run(None, {name: one.to_numpy()[:, None] for name, one in feed.items()})[0]
    return found


def largest_differences(harness: Harness, table: real_tables.Table) -> list[str]:
    """As fractions of the largest output."""
    train, test = real_tables.split(harness, table, 0)
    harness.train(table.name, "--data", train, "--test-data", test)
    run = harness.work / table.name
    source, graph = run.with_suffix(".c"), run.with_suffix(".onnx")
    harness.run("export", run, "--format", "c", "--out", source)
    harness.run("export", run, "--format", "onnx", "--raw-inputs", "--out", graph)
    predicted = harness.run("predict", run, "--data", test, *([] if table.is_regression else ["--logits"]))
    cells = pd.read_csv(test, dtype=object, keep_default_na=False)
    expected = np.reshape(predicted["predictions" if table.is_regression else "logits"], (len(cells), -1))
    found = [from_c(source, cells, expected.shape[1]), from_onnx(graph, cells)]
    return [f"{np.abs(outputs - expected).max() / np.abs(expected).max():.1e}" for outputs in found]


if __name__ == "__main__":
    harness = Harness.from_arguments(__doc__)
    print_table(["Table", "C", "ONNX"], [[one.name, *largest_differences(harness, one)] for one in real_tables.TABLES])
