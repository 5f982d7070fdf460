"""Training over MPI, with real processes. The binary needs the `mpi` feature.

`checks` needs no data, but the structural_svm example built beside the binary. It fails if a promise is broken.
`accuracy` and `speed` measure on MNIST.
"""

import json
import os
import signal
import struct
import subprocess
import time
from array import array
from pathlib import Path
from statistics import mean, median

from benches.common.harness import Harness, Json, print_table, run_parts

METHODS = ["blended", "sfw", "sfw-if", "sgd", "adam", "gmp", "rigl"]


def mpirun(ranks: int) -> list[str]:
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    # Shared memory and the loopback interface, and no other network.
    local = ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    return ["mpirun", *as_root, *local, "--oversubscribe", "-n", str(ranks)]


def train(harness: Harness, ranks: int, name: str, *arguments: object) -> Json:
    return harness.train(name, *arguments, "--threads", 1, launcher=mpirun(ranks) if ranks > 1 else [])


def expect(holds: bool, promise: str) -> None:
    print("ok:" if holds else "FAILED:", promise, flush=True)
    if not holds:
        raise SystemExit(1)


def parameters(harness: Harness, name: str) -> "array[float]":
    """A run's dense parameters, end to end."""
    path = harness.work / name / "dense.safetensors"
    harness.run("export", harness.work / name, "--format", "safetensors", "--out", path)
    content = path.read_bytes()
    return array("f", content[8 + struct.unpack_from("<Q", content)[0] :])


def distance_after_first_steps(harness: Harness, model: Path, method: str) -> float:
    """Between the weights of one process, and those of 2 or 3 ranks."""
    # 10,000 rows make minibatches of 77, which neither 2 nor 3 ranks divide.
    flags = ["--model", model, "--method", method, "--batch-size", 77, "--max-steps", 8]
    for ranks in (1, 2, 3):
        train(harness, ranks, f"first-{ranks}", *flags)
    alone, *others = (parameters(harness, f"first-{ranks}") for ranks in (1, 2, 3))
    return max(abs(a - b) for other in others for a, b in zip(alone, other, strict=True))


def check_first_steps(harness: Harness) -> None:
    model = harness.work / "small.toml"
    hidden = '{ type = "linear", outputs = 40, activation = "tanh", dropout = 0.1, constrained = true, sparsity = 0.8 }'
    rewired = "".join(f"\nrecipes.{method}.oracle_interval = 2" for method in ("blended", "gmp", "rigl"))
    model.write_text(f'augment = {{ crop = 1 }}\nlayers = [{hidden}, {{ type = "linear" }}]{rewired}')
    for method in METHODS:
        apart = distance_after_first_steps(harness, model, method)
        expect(apart < 1e-4, f"{method}: 2 and 3 ranks are within {apart:.0e} of one process after 8 steps")


def check_batch_norm(harness: Harness) -> None:
    """The two branches have a norm each, whose sums the ranks must make in one order."""
    model = harness.work / "normed.toml"
    model.write_text("""layers = [
        { type = "conv", outputs = 6, kernel = 4, stride = 3, bias = false },
        { name = "stem", type = "batch-norm", activation = "gelu" },
        { type = "conv", outputs = 8, kernel = 3, padding = 1, bias = false, constrained = true, sparsity = 0.7 },
        { name = "main", type = "batch-norm", activation = "gelu" },
        { type = "conv", input = "stem", outputs = 8, kernel = 1, bias = false },
        { type = "batch-norm" },
        { type = "add", with = "main", activation = "gelu" },
        { type = "linear" },
    ]
    recipes.blended.oracle_interval = 2""")
    for method in ("blended", "sfw-if"):
        apart = distance_after_first_steps(harness, model, method)
        expect(apart < 1e-4, f"{method} with batch norms: 2 and 3 ranks are within {apart:.0e} of one process")


def check_bytes(harness: Harness) -> None:
    sparse, dense = (
        train(harness, 2, "bytes", "--method", method, "--max-steps", steps)["bytes_per_step"]
        for method, steps in [("blended", 400), ("adam", 2)]
    )
    expect(
        dense >= 8 * sparse, f"{sparse:,.0f} bytes a step against {dense:,.0f} dense, {dense / sparse:.1f} times fewer"
    )


def check_kill_and_resume(harness: Harness) -> None:
    run, flags = harness.work / f"killed-{os.getpid()}", ["--hidden", "64", "--epochs", "60", "--threads", "1"]
    command = [*mpirun(2), harness.binary, "train", *flags, "--checkpoint-every", "0.05", "--out", str(run)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        while not (run / "metrics.jsonl").exists() and job.poll() is None:
            time.sleep(0.005)
        children = [
            int(pid) for path in Path(f"/proc/{job.pid}/task").glob("*/children") for pid in path.read_text().split()
        ]
        os.kill(children[-1], signal.SIGKILL)
        began = time.perf_counter()
        expect(job.wait(timeout=20) != 0, f"the job ends {time.perf_counter() - began:.1f} s after a rank is killed")
    subprocess.run(["cp", "-r", run, f"{run}-copy"], check=True)
    whole = train(harness, 2, "whole", *flags[:4])
    harness.run("train", "--resume", run, launcher=mpirun(2))
    expect(
        parameters(harness, run.name) == parameters(harness, "whole"),
        "resumed on 2 ranks, it ends as an unbroken run does",
    )
    other = harness.run("train", "--resume", f"{run}-copy", "--checkpoint-every", 60, launcher=mpirun(3))
    expect(abs(other["test_accuracy"] - whole["test_accuracy"]) < 0.015, "it also resumes on 3 ranks")


def check_disagreement(harness: Harness) -> None:
    tables = [harness.work / f"rank-{rank}.csv" for rank in range(2)]
    for rank, table in enumerate(tables):
        table.write_text("x,y\n" + "".join(f"{row * 7 % 13 + rank * (row == 5)},{row % 2}\n" for row in range(60)))
    for what, others in [("settings", ["--data", tables[0], "--epochs", 3]), ("data", ["--data", tables[1]])]:
        first = [harness.binary, "train", "--data", tables[0], "--out", harness.work / "disagree"]
        command = [*mpirun(1), *first, ":", "-n", 1, harness.binary, "train", *others]
        job = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60, check=False)
        expect(
            job.returncode != 0 and job.stderr.count(f"rank 1 has other {what}") == 1,
            f"ranks with other {what} stop with one message",
        )


def check_world_size(harness: Harness) -> None:
    """As under a plain `srun`, where each task may start as a world of its own."""
    as_slurm = ["env", "-u", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS=2"]
    command = [*mpirun(1), *as_slurm, harness.binary, "train", "--out", str(harness.work / "lonely")]
    job = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    expect(job.returncode != 0 and "MPI joined 1" in job.stderr, "a world smaller than the launcher's is refused")


def check_tuning(harness: Harness) -> None:
    outs = [harness.work / f"tuned-{os.getpid()}-{ranks}.toml" for ranks in (1, 2)]
    for out, launcher in zip(outs, [[], mpirun(2)], strict=True):
        harness.run("tune", "--hidden", 16, "--epochs", 2, "--threads", 1, "--out", out, launcher=launcher)
    trials = [
        sorted(json.dumps(json.loads(line)) for line in Path(f"{out}.trials").read_text().splitlines()) for out in outs
    ]
    expect(
        outs[0].read_text() == outs[1].read_text() and trials[0] == trials[1],
        "a search over 2 ranks finds what one process does",
    )


def check_solver(harness: Harness) -> None:
    """The example compares the ranks' objective with the threaded solver's, also with a slow rank."""
    example = Path(harness.binary).parent / "examples" / "structural_svm"
    job = subprocess.run([*mpirun(3), str(example)], timeout=120, check=False)
    expect(job.returncode == 0, "the structural SVM reaches the threaded objective")


def checks(harness: Harness) -> None:
    for check in (
        check_first_steps,
        check_batch_norm,
        check_bytes,
        check_kill_and_resume,
        check_disagreement,
        check_world_size,
        check_tuning,
        check_solver,
    ):
        check(harness)


def accuracy(harness: Harness) -> None:
    runs = {
        ranks: [
            train(harness, ranks, "accuracy", "--data", harness.data / "mnist", "--seed", seed) for seed in range(2)
        ]
        for ranks in (1, 2, 3)
    }
    rows = [
        [ranks, f"{100 * mean(run['test_accuracy'] for run in both):.2f}", f"{both[0]['bytes_per_step']:,.0f}"]
        for ranks, both in runs.items()
    ]
    print_table(["Ranks", "Accuracy, %", "Bytes a step"], rows)


def speed(harness: Harness) -> None:
    rows = []
    for hidden, batch, steps in [("512,512", 250, 1000), ("2048,2048", 1000, 100)]:
        flags = ["--data", harness.data / "mnist", "--hidden", hidden, "--batch-size", batch, "--max-steps", steps]
        runs = [[train(harness, ranks, "speed", *flags) for ranks in (1, 2)] for _ in range(3)]
        one, two = (1e3 * median(pair[index]["train_seconds"] for pair in runs) / steps for index in range(2))
        rows.append(
            [hidden, batch, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", f"{runs[0][1]['bytes_per_step']:,.0f}"]
        )
    print_table(["Hidden", "Batch", "Step on 1 rank, ms", "On 2, ms", "Times faster", "Bytes a step"], rows)


PARTS = {"checks": checks, "accuracy": accuracy, "speed": speed}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
