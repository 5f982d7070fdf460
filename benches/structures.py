"""What the group ball and the nuclear ball do to a 784-256-10 network on MNIST."""

import numpy as np
from safetensors.numpy import load_file

from harness import Harness, in_parallel, print_table

# With one set for a whole layer, the paper's step is too short to learn in ten epochs.
DECAY = "step = { decay = { q = 1, rho = 1 } }"
# The set, the method, and the recipe. Dense SGD shows what no set does.
CASES = [
    ("group-l1", "sgd", "learning_rate = 0.5"),
    ("group-l1", "sfw", f"lipschitz = 1\nradius = [60]\n{DECAY}"),
    ("nuclear", "sfw", f"lipschitz = 8\nradius = [60]\n{DECAY}"),
]


def measure(harness: Harness, case: tuple[str, str, str]) -> list[object]:
    (constraint, method, recipe), name = case, f"structure-{case[0]}-{case[1]}"
    hidden = f'{{ type = "linear", outputs = 256, activation = "relu", constrained = true, set = "{constraint}" }}'
    model = harness.work / f"{name}.toml"
    model.write_text(f'layers = [{hidden}, {{ type = "linear" }}]\n[recipes.{method}]\nepochs = 10\n{recipe}')
    result = harness.train_once(name, "--data", harness.data / "mnist", "--model", model, "--method", method)
    harness.run(
        "export", harness.work / name, "--format", "safetensors", "--out", harness.work / name / "dense.safetensors"
    )
    energy = np.cumsum(
        np.linalg.svd(load_file(harness.work / name / "dense.safetensors")["fc1.weight"], compute_uv=False) ** 2
    )
    rank = int(np.searchsorted(energy, 0.99 * energy[-1])) + 1
    figures = [
        f"{100 * result['test_accuracy']:.2f}",
        result["layers"][0]["nodes"],
        rank,
        f"{result['model_bytes'] / 1000:.0f}",
    ]
    return ["none" if method == "sgd" else constraint, method, *figures]


def main() -> None:
    harness = Harness.from_arguments(__doc__)
    rows = in_parallel(lambda case: measure(harness, case), CASES).values()
    print_table(["Set", "Method", "Accuracy, %", "Nodes saved", "Rank at 99% of the energy", "File, kB"], rows)


if __name__ == "__main__":
    main()
