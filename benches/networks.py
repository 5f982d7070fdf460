"""The networks of a model description, in PyTorch."""

import tomllib
from collections import Counter, OrderedDict

import torch
from torch import nn

ACTIVATIONS = {"relu": nn.ReLU, "sigmoid": nn.Sigmoid, "tanh": nn.Tanh}
STEMS = {"linear": "fc", "conv": "conv", "max-pool": "pool", "avg-pool": "pool", "batch-norm": "norm"}


def build(description: str, shape: list[int], outputs: int) -> nn.Sequential:
    """A module whose state dict has the names of `export --format safetensors`."""
    modules: OrderedDict[str, nn.Module] = OrderedDict()
    counts: Counter[str] = Counter()
    for layer in tomllib.loads(description)["layers"]:
        kind, nodes, bias = layer["type"], layer.get("outputs", outputs), layer.get("bias", True)
        counts[STEMS[kind]] += 1
        name = layer.get("name", f"{STEMS[kind]}{counts[STEMS[kind]]}")
        x = nn.Sequential(modules).eval()(torch.zeros(1, *shape))
        if kind == "linear":
            modules[f"{name}_flatten"] = nn.Flatten()
            modules[name] = nn.Linear(x.numel(), nodes, bias)
        elif kind == "conv":
            modules[name] = nn.Conv2d(
                x.shape[1], nodes, layer["kernel"], layer.get("stride", 1), layer.get("padding", 0), bias=bias
            )
        elif kind == "batch-norm":
            modules[name] = (nn.BatchNorm2d if x.dim() == 4 else nn.BatchNorm1d)(x.shape[1])
        else:
            modules[name] = (nn.MaxPool2d if kind == "max-pool" else nn.AvgPool2d)(layer["kernel"], layer.get("stride"))
        if "activation" in layer:
            modules[f"{name}_activation"] = ACTIVATIONS[layer["activation"]]()
    return nn.Sequential(modules).train()
