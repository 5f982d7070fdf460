"""What more threads gain: measured on this machine's cores, and as a bound for 16. Run it on an idle machine."""

import json
import subprocess
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from benches.common.harness import CORES, ROOT, Harness, Json, print_table, run_parts

ROUNDS = 3
MANY = 16


@dataclass(frozen=True)
class Work:
    name: str
    # Which part of the run counts: "reading", "step" or "whole".
    part: str
    data: str
    model: str | None = None
    hidden: list[int] | None = None
    recipe: Json = field(default_factory=dict)

    def flags(self) -> Iterator[object]:
        for key, value in {"model": self.model, "hidden": self.hidden, **self.recipe}.items():
            if value is not None:
                yield f"--{key.replace('_', '-')}"
                yield ",".join(map(str, value)) if isinstance(value, list) else value

    def config(self, harness: Harness) -> str:
        model = self.model and tomllib.loads((ROOT / "models" / f"{self.model}.toml").read_text())
        training = {"model": model, "hidden": self.hidden, "recipe": self.recipe}
        return json.dumps([{"source": str(harness.data / self.data)}, training])


def works(harness: Harness) -> list[Work]:
    large = harness.work / "large.csv"
    if not large.exists():
        numbers = np.random.default_rng(0).normal(size=(300_000, 50))
        np.savetxt(large, numbers, "%.4f", ",", header=",".join(f"x{index}" for index in range(50)), comments="")
    return [
        Work("A step of cifar10-resnet", "step", "cifar10", "cifar10-resnet", recipe={"max_steps": 200}),
        Work("A step of 4,096-4,096 at 99%", "step", "mnist", None, [4096, 4096], {"sparsity": [0.99], "epochs": 2}),
        Work("A step of mnist-mlp", "step", "mnist", "mnist-mlp", recipe={"epochs": 8}),
        Work("A default run on adult", "whole", "tables/adult.csv.gz"),
        Work("Reading a CSV of 110 MB", "reading", str(large), None, [1], {"max_steps": 2}),
    ]


def measured(harness: Harness) -> None:
    def seconds(work: Work, threads: int) -> float:
        began = time.perf_counter()
        result = harness.train("threads", "--data", harness.data / work.data, "--threads", threads, *work.flags())
        return float(result["train_seconds"] / result["steps"]) if work.part == "step" else time.perf_counter() - began

    counts = sorted({min(2**power, CORES) for power in range(CORES.bit_length() + 1)})
    rows = []
    for work in works(harness):
        one, *more = map(median, zip(*([seconds(work, n) for n in counts] for _ in range(ROUNDS)), strict=True))
        rows.append([work.name, f"{1e3 * one:,.1f}", *(f"{one / time:.2f}" for time in more)])
    print_table(["Work", "One thread, ms", *(f"Speed-up on {count}" for count in counts[1:])], rows)


def bound(harness: Harness) -> None:
    rows = []
    for work in works(harness):
        bench = ["cargo", "bench", "--quiet", "--profile", "release", "--bench", "micro"]
        command = [*bench, "--", "threads", work.config(harness), str(MANY)]
        found = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)[work.part]
        rows.append(
            [
                work.name,
                f"{1e3 * found['seconds_on_one']:,.1f}",
                f"{found['serial_fraction']:.1%}",
                f"{found['tasks']:,}",
                f"{1e6 * found['task_seconds']:,.0f}",
                f"{found['added_work']:.0%}",
                f"{found['max_speed_up']:.1f}",
            ]
        )
    print_table(["Work", "One thread, ms", "Serial", "Tasks", "Mean task, µs", "Added work", f"Bound on {MANY}"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"measured": measured, "bound": bound})
