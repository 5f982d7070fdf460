"""PyTorch doing the work that `training.py` times, at its best."""

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from benches.common import networks
from benches.common.harness import ROOT
from benches.common.pictures import raw_pictures

BATCH = 250
Data = tuple[Tensor, Tensor]


@cache
def load(folder: Path, part: str = "train") -> Data:
    """Scaled images and their labels, in memory."""
    pixels, labels = raw_pictures(folder, part)
    return torch.tensor(pixels) / 255, torch.tensor(labels).long()


def network(name: str, data: Data) -> networks.Network:
    return networks.Network((ROOT / "models" / f"{name}.toml").read_text(), list(data[0].shape[1:]), 10)


def timed_steps(data: Data, steps: int, step: Callable[[int, Tensor, Tensor], None], batch: int = BATCH) -> float:
    images, labels = data
    began = time.perf_counter()
    for index in range(steps):
        if index % (len(labels) // batch) == 0:
            batches = iter(torch.randperm(len(labels)).split(batch))
        rows = next(batches)
        step(index, images.index_select(0, rows), labels[rows])
    return time.perf_counter() - began


class Dense:
    """Dense training with fused Adam, in whichever memory layout is faster, and compiled if that is."""

    def __init__(self, name: str, data: Data, batch: int) -> None:
        self.name, self.data, self.batch = name, data, batch
        layouts = [torch.contiguous_format] if name.endswith("mlp") else [torch.contiguous_format, torch.channels_last]
        layout = min(layouts, key=lambda layout: self.prepare(layout, compiled=False))
        self.compiled = min([False, True], key=lambda compiled: self.prepare(layout, compiled))
        self.prepare(layout, self.compiled)

    def prepare(self, layout: torch.memory_format, compiled: bool) -> float:
        self.layout, self.model = layout, network(self.name, self.data).to(memory_format=layout)
        self.loss: Callable[[Tensor, Tensor], Tensor] = lambda x, y: cross_entropy(self.model(x), y)
        if compiled:
            self.loss = torch.compile(self.loss)
        self.train(5)
        return self.train(30)

    def train(self, steps: int, rate: float = 0.003) -> float:
        """The seconds to train from a fresh start, with the rate falling along a cosine."""
        for module in self.model.children():
            getattr(module, "reset_parameters", lambda: None)()
        optimizer = torch.optim.Adam(self.model.parameters(), rate, fused=True)

        def step(index: int, x: Tensor, y: Tensor) -> None:
            optimizer.param_groups[0]["lr"] = rate * (1 + np.cos(np.pi * index / steps)) / 2
            optimizer.zero_grad()
            self.loss(x.contiguous(memory_format=self.layout), y).backward()
            optimizer.step()

        return timed_steps(self.data, steps, step, self.batch)

    @torch.no_grad()
    def accuracy(self, data: Data) -> float:
        return float((self.model(data[0]).argmax(1) == data[1]).float().mean())


def frank_wolfe_step(x: Tensor, g: Tensor, radius: float, curvature: float) -> None:
    top, j = g.abs().max(1, keepdim=True)
    step = ((torch.linalg.vecdot(g, x)[:, None] + radius * top) / curvature).clamp(0, 1)
    x.mul_(1 - step).scatter_add_(1, j, -radius * step * g.gather(1, j).sign())


def away_step(x: Tensor, g: Tensor, radius: float, curvature: float) -> None:
    norm = torch.linalg.vector_norm(x, 1, 1, keepdim=True)
    on_boundary = norm >= radius * (1 - 1e-4)
    j = torch.where(on_boundary, (x.sign() * g).masked_fill_(x == 0, -torch.inf), g.abs()).max(1, keepdim=True)[1]
    x_j, g_j = x.gather(1, j), g.gather(1, j)
    sign, rest = torch.where(on_boundary, x_j, g_j).sign(), norm - x_j.abs()
    inside = (radius - rest + sign * x_j) / (radius + rest - sign * x_j)
    stop = torch.where(on_boundary, torch.where(rest > 0, x_j.abs() / rest, 0), inside)
    step = torch.minimum(((radius * sign * g_j - torch.linalg.vecdot(g, x)[:, None]) / curvature).clamp_min(0), stop)
    moved = torch.where(on_boundary & (step >= stop) & (rest > 0), 0, (1 + step) * x_j - step * radius * sign)
    x.mul_(1 + step).scatter_(1, j, moved)


def sfw_if(data: Data, steps: int, lipschitz: float = 1, radius: float = 5) -> float:
    """The seconds for `steps` minibatches of the paper's method on mnist-mlp."""
    model = network("mnist-mlp", data)
    constrained = [model.fc1.weight, model.fc2.weight]
    free = [model.fc1.bias, model.fc2.bias, *model.fc3.parameters()]
    for weight in constrained:
        weight.data *= torch.rand_like(weight) < 0.01
        weight.data *= 0.3 * radius / weight.data.abs().sum(1, keepdim=True).clamp_min(1e-6)

    def step(index: int, x: Tensor, y: Tensor) -> None:
        in_face = index % 2 == 1
        gradients = torch.autograd.grad(cross_entropy(model(x), y), constrained if in_face else constrained + free)
        for weight, gradient in zip(constrained, gradients, strict=False):
            (away_step if in_face else frank_wolfe_step)(weight.data, gradient, radius, 8 * lipschitz * radius**2)
        for parameter, gradient in zip(free, gradients[2:], strict=False):
            parameter.data.sub_(gradient, alpha=0.5 / lipschitz)

    return timed_steps(data, steps, step)
