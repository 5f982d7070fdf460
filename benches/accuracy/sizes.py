"""`train --max-size`, beside a dense network and trees of the same size. Sizes are checked with the linker.

It needs Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi.
"""

import time
from statistics import geometric_mean, mean

from benches.checks.boards import linked_alone
from benches.checks.generated_c import exported
from benches.common import real_tables
from benches.common.harness import Harness, Json, in_parallel, print_table, run_parts
from benches.common.small_trees import best_trees

BUDGETS = [4000, 16_000]
SPLITS = 2
METHODS = ["blended", "adam"]


def run(harness: Harness, name: str, flags: list[object], budget: int | None, method: str = "blended") -> Json:
    """The time is that of the whole command."""
    name, flags = f"{name}-{budget}-{method}", [*flags, "--method", method, *(["--max-size", budget] if budget else [])]

    def measure() -> Json:
        start = time.perf_counter()
        result = harness.train(name, *flags)
        seconds = time.perf_counter() - start
        flash = linked_alone(exported(harness, harness.work / name, "int8"))[0]
        if budget and not flash <= result["flash_bytes"] <= budget:
            raise SystemExit(f"{name} links to {flash} bytes, and `train` says {result['flash_bytes']}")
        error = result["test_rmse"] if "test_rmse" in result else 1 - result["test_accuracy"]
        return {"error": error, "seconds": seconds, "flash": flash}

    return harness.cached(name, flags, measure)


def on_split(harness: Harness, table: real_tables.Table, seed: int) -> list[float]:
    """For each budget, the errors of the methods and of the trees. Then the seconds of each budget and of no flags."""
    train, test = real_tables.split(harness, table, seed)
    name, flags = f"{table.name}-{seed}", ["--data", train, "--test-data", test, "--threads", 1]
    errors, seconds = [], []
    for budget in BUDGETS:
        runs = [run(harness, name, flags, budget, method) for method in METHODS]
        errors += [result["error"] for result in [*runs, best_trees(harness, table, seed, budget)]]
        seconds.append(runs[0]["seconds"])
    return [*errors, *seconds, run(harness, name, flags, None)["seconds"]]


def tables(harness: Harness) -> None:
    jobs = [(table, seed) for seed in range(SPLITS) for table in real_tables.TABLES]
    lightgbm = {job: real_tables.trees(harness, "LightGBM", *job)["error"] for job in jobs}
    results = in_parallel(lambda job: on_split(harness, *job), jobs)
    ratios = {}
    for table in real_tables.TABLES:
        *errors, small, large, default = map(mean, zip(*(results[table, seed] for seed in range(SPLITS)), strict=True))
        theirs = mean(lightgbm[table, seed] for seed in range(SPLITS))
        ratios[table.name] = [error / theirs for error in errors] + [small / default, large / default]
    ratios["geometric mean"] = [geometric_mean(column) for column in zip(*ratios.values(), strict=True)]
    sizes = [f"{budget // 1000} kB" for budget in BUDGETS]
    header = [name for size in sizes for name in (size, "dense", "trees")] + [f"Time, {size}" for size in sizes]
    rows = [[name, *(f"{x:.3f}" for x in own[:-2]), *(f"{x:.1f}" for x in own[-2:])] for name, own in ratios.items()]
    print_table(["Table", *header], rows)


def pictures(harness: Harness) -> None:
    """One run at a time, on all cores."""
    rows = []
    for data, budget in [("mnist", 16_000), ("cifar10", 98_000)]:
        flags: list[object] = ["--data", harness.data / data]
        ours, dense = (run(harness, data, flags, budget, method) for method in METHODS)
        default = run(harness, data, flags, None)
        cells = [f"{1 - result['error']:.2%} in {result['seconds']:.0f} s" for result in (ours, dense, default)]
        rows.append([data, f"{budget:,}", f"{ours['flash']:,}", *cells])
    print_table(["Data", "Budget", "Linked", "Sparse", "Dense", "No flags"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"tables": tables, "pictures": pictures})
