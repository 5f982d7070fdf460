"""Training on a GPU, beside dense PyTorch with fused Adam on the same card.

The binary needs the feature `wgpu`, and PyTorch needs CUDA. `--data` holds `mnist` and `cifar10`.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from benches.common import networks
from benches.common.harness import ROOT, Harness, Json, print_table, run_parts
from benches.speed import peers

ROUNDS = 3
CARD = torch.device("cuda")


@dataclass(frozen=True)
class Work:
    name: str
    description: str
    data: str
    batch: int
    steps: int
    flags: tuple[object, ...]


@dataclass(frozen=True)
class Cost:
    seconds_a_step: float
    memory: int

    def cells(self) -> list[str]:
        return [f"{1e3 * self.seconds_a_step:.3g}", f"{self.memory >> 20:,}"]


def shipped(name: str) -> str:
    return (ROOT / "models" / f"{name}.toml").read_text()


def wide(width: int, sparsity: float) -> Work:
    hidden = f'{{ type = "linear", outputs = {width}, activation = "relu" }}'
    description = f'layers = [{hidden}, {hidden}, {{ type = "linear" }}]'
    flags = ("--hidden", f"{width},{width}", "--sparsity", sparsity)
    return Work(f"{width:,}-{width:,} at {sparsity:.1%}", description, "mnist", 250, 480, flags)


def on_gpu(harness: Harness, data: str, *flags: object) -> Json:
    result = harness.train("gpu", "--data", harness.data / data, "--device", "wgpu", *flags)
    if result["adapter"]["is_software"]:
        raise SystemExit(f"wgpu took {result['adapter']['name']}, which is no GPU; install the card's Vulkan driver")
    return result


def ours(harness: Harness, work: Work) -> Cost:
    """What a run gains in time when it is twice as long. That has its share of oracle rounds, and no compiling."""
    flags = [*work.flags, "--batch-size", work.batch, "--epochs", 1000]
    short, long = (on_gpu(harness, work.data, *flags, "--max-steps", steps) for steps in (work.steps, 2 * work.steps))
    return Cost((long["train_seconds"] - short["train_seconds"]) / work.steps, long["adapter"]["reserved_bytes"])


def captured(step: Callable[[], None]) -> Callable[[], None]:
    """The step as a CUDA graph. It must first have run on a stream of its own."""
    stream = torch.cuda.Stream()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):
            step()
    torch.cuda.current_stream().wait_stream(stream)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        step()
    replay: Callable[[], None] = graph.replay
    return replay


def theirs(harness: Harness, work: Work, is_tuned: bool) -> Cost:
    """With PyTorch's defaults, or tuned: in bf16 and a CUDA graph. The data stays on the card, as ours does."""
    torch.cuda.empty_cache()
    torch.cuda.reset_peak_memory_stats()
    images, labels = (tensor.to(CARD) for tensor in peers.load(harness.data / work.data))
    model = networks.Network(work.description, list(images.shape[1:]), 10).to(CARD)
    optimizer = torch.optim.Adam(model.parameters(), 0.003, fused=True, capturable=is_tuned)
    rows: Tensor = torch.zeros(work.batch, dtype=torch.long, device=CARD)

    def step() -> None:
        optimizer.zero_grad()
        with torch.autocast(CARD.type, torch.bfloat16, enabled=is_tuned, cache_enabled=False):
            loss = cross_entropy(model(images[rows]), labels[rows])
        loss.backward()
        optimizer.step()

    take_step = captured(step) if is_tuned else step

    def seconds(steps: int) -> float:
        began = time.perf_counter()
        for _ in range(steps):
            rows.random_(len(labels))
            take_step()
        torch.cuda.synchronize()
        return time.perf_counter() - began

    seconds(10)
    return Cost(seconds(work.steps) / work.steps, torch.cuda.max_memory_reserved())


def typical(measure: Callable[[], Cost]) -> Cost:
    costs = [measure() for _ in range(ROUNDS)]
    return Cost(median(cost.seconds_a_step for cost in costs), max(cost.memory for cost in costs))


def compare(harness: Harness, work: Work) -> list[str]:
    sparse = typical(lambda: ours(harness, work))
    default = typical(lambda: theirs(harness, work, is_tuned=False))
    tuned = typical(lambda: theirs(harness, work, is_tuned=True))
    gains = [f"{dense.seconds_a_step / sparse.seconds_a_step:.2f}" for dense in (default, tuned)]
    return [work.name, *sparse.cells(), *default.cells(), *tuned.cells(), *gains]


def steps(harness: Harness) -> None:
    works = [
        wide(16_384, 0.995),
        wide(4096, 0.99),
        Work("mnist-mlp at 95%", shipped("mnist-mlp"), "mnist", 250, 2400, ("--sparsity", 0.95)),
        Work("cifar10-resnet", shipped("cifar10-resnet"), "cifar10", 64, 1000, ("--model", "cifar10-resnet")),
    ]
    costs = [f"{side}, {unit}" for side in ("Ours", "PyTorch", "Tuned") for unit in ("ms", "MiB")]
    header = [f"A step on {torch.cuda.get_device_name()}", *costs, "Gain", "Gain on tuned"]
    print_table(header, (compare(harness, work) for work in works))


def cifar10(harness: Harness) -> None:
    """cifar10-resnet as it is shipped, and a third wider for a longer run."""
    wider = shipped("cifar10-resnet")
    for width in (384, 192, 48):
        wider = wider.replace(f"outputs = {width},", f"outputs = {width * 4 // 3},")
    (harness.work / "wider.toml").write_text(wider)

    def row(name: str, *flags: object) -> list[str]:
        began = time.perf_counter()
        result = on_gpu(harness, "cifar10", *flags, "--validation", 0.02)
        minutes = (time.perf_counter() - began) / 60
        return [name, f"{minutes:.1f}", f"{result['validation_accuracy']:.1%}", f"{result['test_accuracy']:.1%}"]

    rows = [
        row("As shipped", "--model", "cifar10-resnet"),
        row("Wider", "--model", harness.work / "wider.toml", "--epochs", 80, "--batch-size", 256),
    ]
    print_table(["CIFAR-10 at 90%", "Minutes", "Validation", "Test"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"steps": steps, "cifar10": cifar10})
