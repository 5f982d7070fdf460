"""The ONNX graphs that the peers get, beside our export."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
from onnxruntime import quantization


def write_unscaled(run: Path) -> None:
    """A graph for rows that are already scaled, since DeepSparse lacks some ops of our scaling."""
    model = onnx.load(run / "dense.onnx")
    subtract, multiply, is_nan, where, *network = model.graph.node
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    np.save(run / "scaling.npy", [constants[subtract.input[1]], constants[multiply.input[1]]])
    network[0].input[0] = "input"
    for node in (subtract, multiply, is_nan, where):
        model.graph.node.remove(node)
    read = {name for node in network for name in node.input}
    for tensor in [tensor for tensor in model.graph.initializer if tensor.name not in read]:
        model.graph.initializer.remove(tensor)
    # DeepSparse gives wrong outputs for one row of a perceptron of odd widths, so those are filled up with zeros.
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    for layer, reader in pairwise(node for node in network if node.op_type == "Gemm"):
        spare = -len(constants[layer.input[2]]) % 16
        for name, axis in [(layer.input[1], 0), (layer.input[2], 0), (reader.input[1], 1)]:
            widths = [(0, spare if other == axis else 0) for other in range(constants[name].ndim)]
            constants[name] = np.pad(constants[name], widths)
            tensors[name].CopyFrom(onnx.numpy_helper.from_array(constants[name], name))
    onnx.save(model, run / "unscaled.onnx")


def write_int8(run: Path) -> None:
    """ONNX Runtime's static quantisation of the unscaled graph, with the batch norms folded first."""
    offset, scale = np.load(run / "scaling.npy")
    batches = iter([{"input": (np.load(run / "rows.npy")[:256] - offset) * scale}])

    class Rows(quantization.CalibrationDataReader):
        def get_next(self) -> object:
            return next(batches, None)

    quantization.quant_pre_process(run / "unscaled.onnx", run / "folded.onnx", skip_symbolic_shape=True)
    model = onnx.load(run / "folded.onnx")
    # DeepSparse's own kernels take only the standard operators, which have no quantised Gemm.
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    for place, node in reversed(list(enumerate(model.graph.node))):
        if node.op_type == "Gemm":
            rows, weight, bias = node.input
            tensors[weight].CopyFrom(
                onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(tensors[weight]).T, weight)
            )
            model.graph.node.insert(place + 1, onnx.helper.make_node("Add", [f"{weight} x", bias], node.output))
            node.CopyFrom(onnx.helper.make_node("MatMul", [rows, weight], [f"{weight} x"]))
    standard = [opset for opset in model.opset_import if not opset.domain]
    model.ClearField("opset_import")
    model.opset_import.extend(standard)
    quantization.quantize_static(
        model,
        run / "int8.onnx",
        Rows(),
        quant_format=quantization.QuantFormat.QOperator,
        op_types_to_quantize=["Conv", "MatMul", "Relu", "MaxPool"],
        activation_type=quantization.QuantType.QUInt8,
        per_channel=True,
        # Without VNNI, full 8-bit weights saturate.
        reduce_range=True,
    )
