"""Generated C on real data: how near its outputs are to ours, and its speed."""

import ctypes
import subprocess
import time
from pathlib import Path
from statistics import median

import numpy as np

from benches.common.harness import Harness, print_table, run_parts
from benches.common.pictures import raw_pictures
from benches.speed import engines

PRECISIONS = ["f32", "int8", "integer"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror"]


def call(*arguments: object, folder: Path) -> str:
    command = [str(argument) for argument in arguments]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout


def trained(harness: Harness, sparsity: float) -> Path:
    name = f"mnist-mlp-{sparsity}"
    harness.train_once(name, "--data", harness.data / "mnist", "--sparsity", sparsity)
    return harness.work / name


def exported(harness: Harness, run: Path, precision: str) -> Path:
    """A folder with net.c and net.h."""
    folder = run / precision
    folder.mkdir(exist_ok=True)
    harness.run("export", run, "--format", "c", "--precision", precision, "--out", folder / "net.c")
    return folder


def test_rows(harness: Harness) -> tuple[np.ndarray, np.ndarray]:
    pictures, labels = raw_pictures(harness.data / "mnist", "t10k")
    return pictures.reshape(len(labels), -1).astype(np.float32), labels


def on_host(folder: Path, rows: np.ndarray, outputs: int = 10) -> tuple[np.ndarray, float]:
    """The logits, and the median seconds for a row, with Python's call."""
    call("gcc", *STRICT, "-O2", "-shared", "-fPIC", "net.c", "-lm", "-o", "net.so", folder=folder)
    predict = ctypes.CDLL(str(folder / "net.so")).net_predict
    logits = np.empty((len(rows), outputs), np.float32)
    times = []
    for row, output in zip(rows, logits, strict=True):
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (row, output)]
        began = time.perf_counter()
        predict(*pointers)
        times.append(time.perf_counter() - began)
    return logits, median(times)


def host(harness: Harness) -> None:
    rows, labels = test_rows(harness)
    table = []
    for sparsity in (0.95, 0.99):
        run = trained(harness, sparsity)
        ours = np.array(harness.run("predict", run, "--data", harness.data / "mnist", "--logits")["logits"], np.float32)
        harness.run("export", run, "--format", "onnx", "--out", run / "dense.onnx")
        np.save(run / "rows.npy", rows)
        ours.tofile(run / "outputs.f32")
        for precision in PRECISIONS:
            logits, seconds = on_host(exported(harness, run, precision), rows)
            peer_seconds = engines.latency(engines.onnx_runtime, run, 1)
            accuracies = [f"{100 * (found.argmax(1) == labels).mean():.2f}" for found in (logits, ours)]
            times = [f"{1e6 * found:.0f}" for found in (seconds, peer_seconds)]
            table.append([f"{sparsity:.0%}", precision, f"{np.abs(logits - ours).max():.1e}", *accuracies, *times])
    print_table(["mnist-mlp", "C", "Largest difference", "Accuracy", "Ours", "µs a row", "ONNX Runtime"], table)


if __name__ == "__main__":
    run_parts(__doc__, {"host": host})
