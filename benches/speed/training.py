"""Training by sparsewolf and by PyTorch in turn, on the same work and threads. Run it on an idle machine."""

import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from functools import cache
from statistics import mean, median

import torch

from benches.common.harness import CORES, ROOT, Harness, print_table
from benches.speed import peers

ROUNDS = 3
Row = list[str]
Timer = Callable[[], float]


def compare(work: str, peer: str, ours: Timer, theirs: Timer) -> Row:
    """Times both in turn, and shows each median with its range."""
    times = list(zip(*((ours(), theirs()) for _ in range(ROUNDS)), strict=True))
    cells = [f"{1e3 * median(side):.3g} ({1e3 * min(side):.3g}-{1e3 * max(side):.3g})" for side in times]
    return [work, peer, *cells, f"{median(times[1]) / median(times[0]):.2f}"]


def our_step(harness: Harness, data: str, steps: int, *arguments: object, threads: int = CORES) -> Timer:
    """A short run has the whole schedule, so its mean step has its share of oracle rounds."""
    flags = ["--data", harness.data / data, "--max-steps", steps, "--threads", threads, *arguments]
    return lambda: float(harness.train("speed", *flags)["train_seconds"]) / steps


def our_command(harness: Harness, data: str, *arguments: object) -> Timer:
    """The wall time over the steps, with loading, testing and saving."""

    def timer() -> float:
        began = time.perf_counter()
        steps: int = harness.train("speed", "--data", harness.data / data, *arguments)["steps"]
        return (time.perf_counter() - began) / steps

    return timer


@cache
def dense(harness: Harness, network: str, data: str) -> peers.Dense:
    """With the batches of our recipe."""
    recipe = tomllib.loads((ROOT / "models" / f"{network}.toml").read_text())["recipes"]["blended"]
    return peers.Dense(network, peers.load(harness.data / data), recipe.get("batch_size", peers.BATCH))


def against_dense(harness: Harness, work: str, network: str, data: str, steps: int, ours: Timer) -> Row:
    peer = dense(harness, network, data)
    return compare(
        work, "PyTorch dense" + (", compiled" if peer.compiled else ""), ours, lambda: peer.train(steps) / steps
    )


def mlp(harness: Harness) -> Iterator[Row]:
    for sparsity in (0.95, 0.99):
        ours = our_step(harness, "mnist", 2400, "--sparsity", sparsity)
        yield against_dense(harness, f"Step, mnist-mlp, {sparsity:.0%}", "mnist-mlp", "mnist", 240, ours)
        whole = our_command(harness, "mnist", "--sparsity", sparsity)
        yield against_dense(harness, "The same, from the whole command", "mnist-mlp", "mnist", 240, whole)
    ours = our_step(harness, "mnist", 240, "--method", "sfw-if", "--lipschitz", 1, "--batch-size", 250)
    yield compare(
        "Step, mnist-mlp, `sfw-if`",
        "the same in PyTorch",
        ours,
        lambda: peers.sfw_if(peers.load(harness.data / "mnist"), 240) / 240,
    )


def threads(harness: Harness) -> Iterator[Row]:
    for network, steps in [("mnist-mlp", 2400), ("mnist-conv", 100)]:
        two, one = (our_step(harness, "mnist", steps, "--model", network, threads=count) for count in (2, 1))
        yield compare(f"Step, {network}, two threads", "one thread", two, one)


def neighbours(harness: Harness) -> Iterator[Row]:
    """As many other programs as there are cores spin all the while."""
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(CORES)]
    try:
        two, one = (our_step(harness, "mnist", 1200, threads=count) for count in (2, 1))
        yield compare("Step, mnist-mlp, two threads, busy neighbours", "one thread", two, one)
    finally:
        for process in busy:
            process.kill()


def residual(harness: Harness) -> Iterator[Row]:
    """It starts denser than it ends. Fewer steps would have too few rounds to thin it as a whole run does."""
    ours = our_step(harness, "cifar10", 2000, "--model", "cifar10-resnet")
    yield against_dense(harness, "Step, cifar10-resnet", "cifar10-resnet", "cifar10", 10, ours)
    ours = our_step(harness, "cifar10", 400, "--model", "cifar10-resnet", "--method", "adam")
    yield against_dense(harness, "Step, cifar10-resnet, both dense", "cifar10-resnet", "cifar10", 10, ours)


def time_to_accuracy(harness: Harness) -> Iterator[Row]:
    """The shortest schedule, in whole epochs, whose mean over three seeds ends at 98%."""
    peer, test = dense(harness, "mnist-mlp", "mnist"), peers.load(harness.data / "mnist", "t10k")

    def ours(epochs: int, seed: int) -> tuple[float, float]:
        result = harness.train("speed", "--data", harness.data / "mnist", "--epochs", epochs, "--seed", seed)
        return result["train_seconds"], result["test_accuracy"]

    def theirs(epochs: int, seed: int) -> tuple[float, float]:
        torch.manual_seed(seed)
        return peer.train(240 * epochs, rate=0.005), peer.accuracy(test)

    def shortest(run: Callable[[int, int], tuple[float, float]], epochs: int = 2) -> tuple[int, Timer]:
        times, accuracies = zip(*(run(epochs, seed) for seed in range(ROUNDS)), strict=True)
        return (epochs, iter(times).__next__) if mean(accuracies) >= 0.98 else shortest(run, epochs + 1)

    (our_epochs, our_times), (their_epochs, their_times) = shortest(ours), shortest(theirs)
    yield compare(
        f"To 98% on MNIST, {our_epochs} epochs", f"PyTorch dense, {their_epochs} epochs", our_times, their_times
    )


def conv(harness: Harness) -> Iterator[Row]:
    for network, data, linear, steps in [
        ("mnist-conv", "mnist", ["fc1"], 100),
        ("cifar10-conv", "cifar10", ["fc1", "fc2"], 200),
    ]:
        yield against_dense(
            harness, f"Step, {network}", network, data, 30, our_step(harness, data, steps, "--model", network)
        )
        layers = (ROOT / "models" / f"{network}.toml").read_text().split("[recipes.")[0]
        model = harness.work / f"{network}-sparse.toml"
        model.write_text(
            f"{layers}[recipes.blended]\nconstrained = {['conv2', *linear]}\nsparsity = {[0.9] + [0.95] * len(linear)}"
        )
        yield against_dense(
            harness,
            f"Step, {network}, filters 90%",
            network,
            data,
            30,
            our_step(harness, data, steps, "--model", model),
        )


PARTS = {
    "mlp": mlp,
    "accuracy": time_to_accuracy,
    "conv": conv,
    "residual": residual,
    "threads": threads,
    "neighbours": neighbours,
}


def main() -> None:
    harness = Harness.from_arguments(__doc__, PARTS)
    torch.set_num_threads(CORES)
    torch.set_flush_denormal(True)
    rows = [row for part in harness.parts for row in PARTS[part](harness)]
    print_table(["Work", "Peer", "Ours, ms", "Peer, ms", "Times faster"], rows)


if __name__ == "__main__":
    main()
