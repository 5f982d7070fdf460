"""Times one peer's predictions for `predict.py`: engines.py ENGINE RUN BATCH_SIZE...

Each has a process to itself, since their threads would compete, and DeepSparse needs packages of its own.
"""

import ctypes
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benches.common.harness import CORES

Array = Any
Call = Callable[[], Array]
# Given a run and a batch size, it binds a batch of raw rows to a call that predicts them. Only that call is timed.
Engine = Callable[[Path, int], Callable[[Array], Call]]


def onnx_runtime(run: Path, _: int, is_int8: bool = False) -> Callable[[Array], Call]:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = CORES
    session = onnxruntime.InferenceSession(run / ("int8.onnx" if is_int8 else "dense.onnx"), options)
    offset, scale = np.load(run / "scaling.npy") if is_int8 else (0, 1)

    def bind(raw_rows: Array) -> Call:
        rows = (raw_rows - offset) * scale
        outputs = session.run(None, {"input": rows})[0]
        binding = session.io_binding()
        binding.bind_cpu_input("input", rows)
        binding.bind_output("output", "cpu", 0, np.float32, outputs.shape, outputs.ctypes.data)
        # This also keeps `rows` alive.
        return lambda: (session.run_with_iobinding(binding), rows, outputs)[-1]

    return bind


def our_package(run: Path, _: int) -> Callable[[Array], Call]:
    import sparsewolf

    estimator = sparsewolf.load(run)
    assert isinstance(estimator, sparsewolf.SparseClassifier)
    return lambda rows: lambda: estimator.predict_proba(rows)


def deepsparse(run: Path, batch_size: int, is_int8: bool = False) -> Callable[[Array], Call]:
    import deepsparse

    graph = run / ("int8.onnx" if is_int8 else "unscaled.onnx")
    engine = deepsparse.Engine(str(graph), batch_size=batch_size, num_cores=CORES)
    offset, scale = np.load(run / "scaling.npy")

    def bind(rows: Array) -> Call:
        inputs = [(rows - offset) * scale]
        return lambda: engine.run(inputs, val_inp=False)[0]

    return bind


def perceptron(run: Path) -> list[tuple[Array, Array]]:
    """The weights of mnist-mlp, with each bias as a column."""
    from safetensors.numpy import load_file

    state = load_file(run / "dense.safetensors")
    return [(state[f"fc{n}.weight"], state[f"fc{n}.bias"][:, None]) for n in (1, 2, 3)]


def as_columns(rows: Array) -> Array:
    """The CSR products get their rows already scaled and transposed."""
    return np.ascontiguousarray(rows.T / np.float32(255))


def pytorch_csr(run: Path, _: int) -> Callable[[Array], Call]:
    import torch

    torch.set_num_threads(CORES)
    torch.set_grad_enabled(False)
    (w1, b1), (w2, b2), (w3, b3) = [map(torch.from_numpy, layer) for layer in perceptron(run)]
    w1, w2 = w1.to_sparse_csr(), w2.to_sparse_csr()

    def bind(rows: Array) -> Call:
        x = torch.from_numpy(as_columns(rows))
        return lambda: torch.addmm(b3, w3, torch.addmm(b2, w2, torch.addmm(b1, w1, x).relu_()).relu_()).T

    return bind


class MklLayer:
    """A sparse layer with its ReLU, by MKL's inspector-executor interface."""

    NO_TRANSPOSE = 10
    ROW_MAJOR = 101

    class Descriptor(ctypes.Structure):
        _fields_ = [(name, ctypes.c_int) for name in ("type", "mode", "diagonal")]

    GENERAL = Descriptor(20, 0, 0)

    def __init__(self, weight: Array, bias: Array, columns: int) -> None:
        self.mkl = ctypes.CDLL(str(next(Path(sys.prefix).glob("lib/libmkl_rt.so*"))))
        self.handle = ctypes.c_void_p()
        self.bias = np.repeat(bias, columns, axis=1)
        self.output = np.empty_like(self.bias)
        nodes, inputs = weight.nonzero()
        offsets = np.searchsorted(nodes, np.arange(len(weight) + 1)).astype(np.int32)
        self.arrays = [offsets[:-1], offsets[1:], inputs.astype(np.int32), weight[nodes, inputs]]
        pointers = [array.ctypes for array in self.arrays]
        self.mkl.mkl_sparse_s_create_csr(ctypes.byref(self.handle), 0, *weight.shape, *pointers)
        self.mkl.mkl_sparse_set_mm_hint(self.handle, self.NO_TRANSPOSE, self.GENERAL, self.ROW_MAJOR, columns, 10**6)
        self.mkl.mkl_sparse_optimize(self.handle)

    def bind(self, x: Array) -> Call:
        one, columns = ctypes.c_float(1), x.shape[1]
        source, target = (ctypes.c_void_p(array.ctypes.data) for array in (x, self.output))
        matrix = (self.NO_TRANSPOSE, one, self.handle, self.GENERAL)
        operands: list[object]
        if columns == 1:
            product, operands = self.mkl.mkl_sparse_s_mv, [source, one, target]
        else:
            product, operands = (
                self.mkl.mkl_sparse_s_mm,
                [self.ROW_MAJOR, source, columns, columns, one, target, columns],
            )
        zeros = np.zeros_like(self.output)

        def call() -> Array:
            self.output[:] = self.bias
            product(*matrix, *operands)
            # This also keeps `x` alive.
            return np.maximum(self.output, zeros, out=self.output), x

        return call


def mkl_csr(run: Path, batch_size: int) -> Callable[[Array], Call]:
    *sparse, (weight, bias) = perceptron(run)
    first, second = (MklLayer(*layer, batch_size) for layer in sparse)
    run_second = second.bind(first.output)

    def bind(rows: Array) -> Call:
        run_first = first.bind(as_columns(rows))
        return lambda: (run_first(), run_second(), (weight @ second.output + bias).T)[-1]

    return bind


ENGINES: dict[str, Engine] = {
    "Our package": our_package,
    "ONNX Runtime": onnx_runtime,
    "DeepSparse": deepsparse,
    "ONNX Runtime, int8": partial(onnx_runtime, is_int8=True),
    "DeepSparse, int8": partial(deepsparse, is_int8=True),
    "PyTorch CSR": pytorch_csr,
    "MKL CSR": mkl_csr,
}


def latency(engine: Engine, run: Path, batch_size: int) -> float:
    """The median seconds of one call, over a third of a second. It fails if the predictions are not ours."""
    rows = np.load(run / "rows.npy")
    expected = np.fromfile(run / "outputs.f32", np.float32).reshape(len(rows), -1)
    if engine is our_package:
        expected = np.exp(expected - np.logaddexp.reduce(expected, axis=1, keepdims=True))
    bind = engine(run, batch_size)
    starts = range(0, len(rows) - batch_size + 1, batch_size)
    calls = [bind(rows[start : start + batch_size]) for start in starts[:64]]
    if isinstance(engine, partial):
        assert np.std(calls[0]() - expected[:batch_size]) < 0.3 * np.std(expected)
    else:
        np.testing.assert_allclose(calls[0](), expected[:batch_size], atol=2e-3)
    times: list[float] = []
    end = time.perf_counter() + 0.3
    for call in cycle(calls):
        began = time.perf_counter()
        if began > end and len(times) >= 5:
            break
        call()
        times.append(time.perf_counter() - began)
    return median(times)


if __name__ == "__main__":
    name, folder, *sizes = sys.argv[1:]
    print(json.dumps([latency(ENGINES[name], Path(folder), int(size)) for size in sizes]))
