"""Short runs on ndarray and wgpu beside the same on flex. The binary needs both features.

Without a GPU, wgpu runs on Mesa's software Vulkan (Debian's mesa-vulkan-drivers).
"""

import numpy as np
from safetensors.numpy import load_file

from benches.common.harness import Harness, print_table

NETWORK = """layers = [
    { type = "linear", outputs = 12, activation = "relu", constrained = true, radius = 2, sparsity = 0.7 },
    { type = "linear", outputs = 12, activation = "gelu" },
    { type = "add", with = "fc1", activation = "silu" },
    { type = "global-avg-pool" },
    { type = "global-max-pool" },
    { type = "linear" },
]
recipes.blended.oracle_interval = 4
"""


def main() -> None:
    harness, random = Harness.from_arguments(__doc__), np.random.default_rng(0)
    # Every feature comes twice, so every node's oracle meets an exact tie at every step.
    x = np.repeat(random.integers(-2, 3, (200, 8)), 2, axis=1).astype(np.float32)
    np.savez(harness.work / "ties.npz", x=x, y=(x[:, 0] + x[:, 2] * x[:, 4] > 0).astype(int))
    (harness.work / "ties.toml").write_text(NETWORK)
    rows = []
    for method in ("blended", "sfw", "sfw-if", "adam"):
        weights = []
        for device in ("cpu", "ndarray", "wgpu"):
            flags = [
                "--data",
                harness.work / "ties.npz",
                "--model",
                harness.work / "ties.toml",
                "--batch-size",
                32,
                "--epochs",
                4,
            ]
            # Rounding can tip a search for L, and the runs would then part.
            flags += ["--lipschitz", 1] if method.startswith("sfw") else []
            harness.train(device, *flags, "--method", method, "--device", device)
            harness.run(
                "export", harness.work / device, "--format", "safetensors", "--out", harness.work / "dense.safetensors"
            )
            weights.append(load_file(harness.work / "dense.safetensors")["fc1.weight"])
        apart = [float(np.abs(other - weights[0]).max()) for other in weights[1:]]
        same_zeros = all(np.array_equal(other == 0, weights[0] == 0) for other in weights[1:])
        rows.append([method, *(f"{difference:.0e}" for difference in apart), same_zeros])
        if max(apart) > 1e-4 or not same_zeros:
            raise SystemExit(f"the devices disagree: {rows[-1]}")
    print_table(["Largest difference from flex after 20 steps", "ndarray", "wgpu", "Same zeros"], rows)


if __name__ == "__main__":
    main()
