"""The networks of a model description, in PyTorch."""

import tomllib
from collections import Counter
from typing import Any

import torch
from torch import nn

ACTIVATIONS = {"relu": nn.ReLU, "sigmoid": nn.Sigmoid, "tanh": nn.Tanh, "gelu": nn.GELU, "silu": nn.SiLU}
STEMS = {"linear": "fc", "conv": "conv", "batch-norm": "norm", "add": "add"}


class Network(nn.Module):
    """Its state dict has the names of `export --format safetensors`. A layer must come after those that it reads."""

    def __init__(self, description: str, shape: list[int], outputs: int) -> None:
        super().__init__()
        self.layers: list[tuple[str, list[str], nn.Module]] = []
        counts: Counter[str] = Counter()
        values, previous = {"input": torch.zeros(2, *shape)}, "input"
        for layer in tomllib.loads(description)["layers"]:
            stem = STEMS.get(layer["type"], "pool")
            counts[stem] += 1
            name = layer.get("name", f"{stem}{counts[stem]}")
            sources = [layer.get("input", previous), *([layer["with"]] if "with" in layer else [])]
            self.add_module(name, module(layer, values[sources[0]], outputs).eval())
            self.layers.append((name, sources, ACTIVATIONS.get(layer.get("activation"), nn.Identity)()))
            values[name], previous = self.apply_layer(name, [values[source] for source in sources]), name
        self.train()

    def apply_layer(self, name: str, operands: list[torch.Tensor]) -> torch.Tensor:
        layer, x = getattr(self, name), operands[0]
        if len(operands) == 2:
            return x + operands[1].view_as(x)
        output: torch.Tensor = layer(x.flatten(1) if isinstance(layer, nn.Linear) else x)
        return output

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        values = {"input": x}
        for name, sources, activation in self.layers:
            x = values[name] = activation(self.apply_layer(name, [values[source] for source in sources]))
        return x.flatten(1)


def module(layer: dict[str, Any], x: torch.Tensor, outputs: int) -> nn.Module:
    nodes, bias = layer.get("outputs", outputs), layer.get("bias", True)
    match layer["type"]:
        case "linear":
            return nn.Linear(x[0].numel(), nodes, bias)
        case "conv":
            stride, padding = layer.get("stride", 1), layer.get("padding", 0)
            if layer.get("whiten", False):
                nodes = layer.get("outputs", 2 * x.shape[1] * layer["kernel"] ** 2)
            conv = nn.Conv2d(x.shape[1], nodes, layer["kernel"], stride, padding, bias=bias)
            return conv.requires_grad_(not layer.get("whiten", False))
        case "batch-norm":
            return (nn.BatchNorm2d if x.dim() == 4 else nn.BatchNorm1d)(x.shape[1])
        case "max-pool":
            return nn.MaxPool2d(layer["kernel"], layer.get("stride"))
        case "avg-pool":
            return nn.AvgPool2d(layer["kernel"], layer.get("stride"))
        case "global-max-pool":
            return nn.AdaptiveMaxPool2d(1)
        case "global-avg-pool":
            return nn.AdaptiveAvgPool2d(1)
        case "add":
            return nn.Identity()
    raise ValueError(f"no PyTorch module for {layer['type']}")
