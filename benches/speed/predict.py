"""Prediction beside dense and sparse engines, in turn and on the same threads. Run it on an idle machine.

DeepSparse needs an environment of its own. Set DEEPSPARSE_PYTHON to its interpreter, or it is left out.
It is kept off the network by `unshare`, which needs root.
"""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benches.common.harness import ROOT, Harness, print_table, run_parts
from benches.common.pictures import raw_pictures
from benches.speed import peer_graphs

ROUNDS = 3
OURS = ["f32", "integer"]
DEEPSPARSE_PYTHON = os.environ.get("DEEPSPARSE_PYTHON")
GRAPH_ENGINES = ["ONNX Runtime", "DeepSparse"] if DEEPSPARSE_PYTHON else ["ONNX Runtime"]
INT8_ENGINES = [f"{engine}, int8" for engine in GRAPH_ENGINES]
# It reports to its maker unless told not to, so it also runs without a network.
MUTED = ["env", "NM_DISABLE_ANALYTICS=1", "NM_VERSION_CHECK=false", "unshare", "--net"]


def prepare(harness: Harness, name: str, rows: np.ndarray, *flags: object) -> Path:
    """Trains a model, and leaves in its folder what each engine reads."""
    harness.train_once(name, *flags)
    run = harness.work / name
    for kind in ("onnx", "safetensors"):
        harness.run("export", run, "--format", kind, "--out", run / f"dense.{kind}")
    np.save(run / "rows.npy", rows)
    rows.tofile(run / "rows.f32")
    peer_graphs.write_unscaled(run)
    peer_graphs.write_int8(run)
    return run


def command(engine: str, run: Path) -> list[object]:
    if engine in OURS:
        bench = ["cargo", "bench", "--quiet", "--profile", "release", "--bench", "micro"]
        return [*bench, "--", "predict", run, engine, run / "rows.f32"]
    python = [*MUTED, DEEPSPARSE_PYTHON] if engine.startswith("DeepSparse") else [sys.executable]
    return [*python, "-m", "benches.speed.engines", engine, run]


def seconds(engine: str, run: Path, batch_sizes: list[int]) -> list[float]:
    arguments = [str(argument) for argument in [*command(engine, run), *batch_sizes]]
    finished = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, check=False)
    # DeepSparse crashes on some quantised graphs.
    if finished.returncode != 0 and engine == "DeepSparse, int8":
        return [math.nan] * len(batch_sizes)
    if finished.returncode != 0:
        raise RuntimeError(f"{' '.join(arguments)}\n{finished.stderr}")
    result: list[float] = json.loads(finished.stdout)
    return result


def compare(run: Path, peers: list[str], batch_sizes: list[int], own: list[str] = OURS) -> None:
    """The lead is that of the faster of our engines over the fastest peer in `f32`."""
    engines = [*own, *peers]
    rounds = [{engine: seconds(engine, run, batch_sizes) for engine in engines} for _ in range(ROUNDS)]
    medians = {engine: np.median([times[engine] for times in rounds], axis=0).tolist() for engine in engines}

    def lead(times: dict[str, list[float]], place: int) -> float:
        theirs = min(times[peer][place] for peer in peers if peer not in INT8_ENGINES)
        return theirs / min(times[engine][place] for engine in own)

    rows = []
    for place, size in enumerate(batch_sizes):
        leads = [lead(times, place) for times in rounds]
        cells = [f"{1e6 * medians[engine][place]:,.0f}" for engine in engines]
        rows.append([f"{size:,}", *cells, f"{lead(medians, place):.1f} ({min(leads):.1f}-{max(leads):.1f})"])
    print_table([f"{run.name}: rows", *(f"{engine}, µs" for engine in engines), "Lead"], rows)


def mnist_mlp(harness: Harness, sparsity: float) -> Path:
    rows = raw_pictures(harness.data / "mnist")[0][:2048].reshape(2048, -1).astype(np.float32)
    return prepare(harness, f"mnist-mlp-{sparsity}", rows, "--data", harness.data / "mnist", "--sparsity", sparsity)


def perceptron(harness: Harness) -> None:
    every_size = [1, 2, 3, 4, 8, 9, 16, 17, 32, 33, 64, 128, 256, 1024]
    for sparsity, batch_sizes in [(0.95, every_size), (0.99, [1, 256])]:
        compare(mnist_mlp(harness, sparsity), [*GRAPH_ENGINES, "PyTorch CSR", "MKL CSR", *INT8_ENGINES], batch_sizes)


def from_python(harness: Harness) -> None:
    """It needs our package installed."""
    run = mnist_mlp(harness, 0.95)
    # This leaves the outputs that the others are checked against.
    seconds("f32", run, [1])
    compare(run, ["ONNX Runtime"], [1, 256], own=["Our package"])


def conv(harness: Harness) -> None:
    """A short run ends with as many edges in each layer as a whole one."""
    rows = raw_pictures(harness.data / "cifar10")[0][:512].astype(np.float32)
    for network in ("cifar10-vgg", "cifar10-resnet"):
        flags = ["--data", harness.data / "cifar10", "--model", network, "--max-steps", 100]
        compare(prepare(harness, network, rows, *flags), [*GRAPH_ENGINES, *INT8_ENGINES], [1, 256])


if __name__ == "__main__":
    run_parts(__doc__, {"perceptron": perceptron, "conv": conv, "python": from_python})
