"""`fit` on a9a and w8a: its time beside copt's, and Table 3 of Lu and Freund."""

import time
from statistics import median

import copt
import numpy as np
from sklearn.datasets import load_svmlight_file

from benches.common.harness import Harness, Json, print_table

OPTIMA = {"a9a": 0.392913559, "w8a": 0.364080240}
# Millions of sample gradients, and oracle calls, to come within 1e-5.
PUBLISHED = {
    "a9a": {"frank-wolfe": "14.5; 448", "substitute": "10.3; 31,900", "scgm": "65.3; 201,000"},
    "w8a": {"frank-wolfe": "9.65; 194", "substitute": "4.21; 8,470", "scgm": "6.92; 13,900"},
}
COPT_SECONDS = 5


def fit(harness: Harness, data: str, *arguments: object) -> Json:
    problem = ["--data", harness.data / data, "--no-intercept", "--loss", "logistic", "--radius", 5]
    return harness.run("fit", *problem, *arguments, "--out", harness.work / "fit", "--overwrite")


def copt_seconds(harness: Harness, data: str, variant: str, step: str) -> float:
    """The time until its objective is within 1e-6 of the optimum, without loading. Infinite if it never is."""
    x, y = load_svmlight_file(str(harness.data / data))
    loss, ball, reached = copt.loss.LogLoss(x, (y > 0).astype(float)), copt.constraint.L1Ball(5), []
    # The pairwise variant must start at a vertex.
    start, options = (
        np.zeros(x.shape[1]),
        {"lipschitz": loss.lipschitz, "max_iter": 10**6, "tol": 0, "jac": True, "step": step},
    )
    slope = loss.f_grad(start)[1]
    best = int(np.abs(slope).argmax())
    start[best] = -5 * np.sign(slope[best])
    options |= {"variant": variant, "x0_rep": (np.sign(start[best]), best)}

    def watch(state: Json) -> bool:
        if state["f_t"] - OPTIMA[data] < 1e-6:
            reached.append(time.perf_counter() - began)
        return not reached and time.perf_counter() - began < COPT_SECONDS

    began = time.perf_counter()
    copt.minimize_frank_wolfe(
        loss.f_grad, start, ball.lmo_pairwise if variant == "pairwise" else ball.lmo, callback=watch, **options
    )
    return float(min(reached, default=np.inf))


def timing(harness: Harness, data: str) -> list[object]:
    def once() -> tuple[float, Json]:
        began = time.perf_counter()
        result = fit(harness, data)
        return time.perf_counter() - began, result

    runs = [once() for _ in range(5)]
    variants = [("vanilla", "backtracking"), ("vanilla", "sublinear"), ("pairwise", "backtracking")]
    seconds, *best = min((copt_seconds(harness, data, *variant), *variant) for variant in variants)
    peer = median([seconds, *(copt_seconds(harness, data, *best) for _ in range(2))])
    ours = [f"{median(run[1]['seconds'] for run in runs):.3f}", f"{median(run[0] for run in runs):.3f}"]
    return [data, f"{runs[0][1]['objective']:.9f}", *ours, f"{peer:.3f} ({', '.join(best)})"]


def counts(harness: Harness, data: str, solver: str) -> str:
    limits = [
        "--objective",
        OPTIMA[data] + 1e-5,
        "--tolerance",
        1e-12,
        "--max-iterations",
        250_000 if solver in ("substitute", "scgm") else 3000,
    ]
    runs = [
        fit(harness, data, "--solver", solver, *limits, "--seed", seed)
        for seed in range(3 if solver == "substitute" else 1)
    ]
    if runs[0]["stop"] != "objective":
        return f"{runs[0]['objective'] - OPTIMA[data]:.0e} left after {runs[0]['sample_gradients'] / 1e6:.0f}"
    return (
        f"{median(run['sample_gradients'] for run in runs) / 1e6:.2f}; {median(run['oracle_calls'] for run in runs):,}"
    )


def main() -> None:
    harness = Harness.from_arguments(__doc__, ["time", "counts"])
    if "time" in harness.parts:
        print_table(
            ["Data", "Objective", "Solver, s", "Whole command, s", "copt's solver, s"],
            (timing(harness, data) for data in OPTIMA),
        )
    if "counts" in harness.parts:
        solvers = ["corrective", "pairwise", "frank-wolfe", "substitute", "scgm", "sfw", "svrf", "scgs"]
        rows = (
            [
                solver,
                *(cell for data in OPTIMA for cell in (counts(harness, data, solver), PUBLISHED[data].get(solver, ""))),
            ]
            for solver in solvers
        )
        print_table(["Solver", "a9a", "published", "w8a", "published"], rows)


if __name__ == "__main__":
    main()
