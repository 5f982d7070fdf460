"""Whether the score that `train` prints with no flags holds on fresh rows, for generated kinds of table."""

from collections.abc import Callable
from statistics import mean, stdev
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benches.common.harness import Harness, Json, in_parallel, print_table

SEEDS = range(20)
FRESH_ROWS = 20_000
Random: TypeAlias = np.random.Generator
Floats: TypeAlias = NDArray[np.float64]
# The file to train on, and fresh rows from the same source.
Tables = tuple[pd.DataFrame, pd.DataFrame]


def numbers(random: Random, rows: int, columns: int) -> pd.DataFrame:
    return pd.DataFrame(random.normal(size=(rows, columns)).round(3)).add_prefix("n")


def labels(random: Random, logits: Floats | pd.Series) -> NDArray[np.str_]:
    return np.where(random.logistic(size=len(logits)) < logits, "yes", "no")


def classes(random: Random, rows: int, columns: int = 6, offset: float = 0) -> pd.DataFrame:
    x = numbers(random, rows, columns)
    return x.assign(y=labels(random, offset + 1.5 * x.n0 - x.n1 + x.n2 * x.n3))


def plain(random: Random) -> Tables:
    return classes(random, 800), classes(random, FRESH_ROWS)


def plain_numbers(random: Random) -> Tables:
    def table(rows: int) -> pd.DataFrame:
        x = numbers(random, rows, 6)
        return x.assign(y=2 * x.n0 + np.sin(2 * x.n1) + x.n2 * x.n3 + random.normal(size=rows))

    return table(800), table(FRESH_ROWS)


def repeated_rows(random: Random) -> Tables:
    rows = classes(random, 400)
    copies = rows.loc[rows.index.repeat(random.integers(1, 6, len(rows)))]
    return copies.sample(frac=1, random_state=random), classes(random, FRESH_ROWS)


def few_categories(random: Random) -> Tables:
    effects = random.normal(0, 2, (3, 4, 5))

    def table(rows: int) -> pd.DataFrame:
        codes = tuple(random.integers(0, size, rows) for size in effects.shape)
        x = pd.DataFrame({name: np.array(list("abcde"))[own] for name, own in zip("pqr", codes, strict=True)})
        return x.assign(y=labels(random, effects[codes]))

    return table(800), table(FRESH_ROWS)


def panel(random: Random) -> Tables:
    def table(first: int, customers: int) -> pd.DataFrame:
        own = classes(random, customers).assign(customer=[f"C{first + index}" for index in range(customers)])
        rows = own.loc[own.index.repeat(random.integers(2, 8, customers))]
        measured = rows.filter(regex=r"n\d")
        rows[measured.columns] = (measured + random.normal(0, 0.1, measured.shape)).round(3)
        return rows.assign(y=rows.pop("y"))

    return table(0, 300), table(1000, FRESH_ROWS // 4)


def daily(random: Random, level: Callable[[Floats], Floats]) -> Tables:
    """Three years of sales. The fresh rows are the days that follow, as many as the test rows."""
    days, ahead = 1095, 219
    dates = pd.date_range("2021-01-01", periods=days + ahead)
    promotion = random.integers(0, 2, len(dates))
    usual = 200 + level(np.arange(len(dates), dtype=float)) + 15 * promotion + 20 * (dates.day_of_week > 4)
    rows = pd.DataFrame(
        {"date": dates, "promotion": promotion, "y": (usual + random.normal(0, 5, len(dates))).round(1)}
    )
    return rows[:days], rows[days:]


def trend(random: Random) -> Tables:
    return daily(random, lambda day: random.uniform(0.05, 0.25) * day)


def seasons(random: Random) -> Tables:
    slope, phase = random.uniform(0, 0.1), random.uniform(0, 2 * np.pi)
    return daily(random, lambda day: slope * day + 30 * np.sin(2 * np.pi * day / 365.25 + phase))


def random_walk(random: Random) -> Tables:
    return daily(random, lambda day: random.normal(0, 2, len(day)).cumsum())


def leaking_counter(random: Random) -> Tables:
    def table(first: int, rows: int) -> pd.DataFrame:
        by_class = classes(random, rows).sort_values("y")
        by_class.insert(0, "ticket", first + random.integers(1, 4, rows).cumsum())
        return by_class

    return table(1000, 800), table(5000, FRESH_ROWS)


def noise_columns(random: Random) -> Tables:
    return classes(random, 500, columns=150), classes(random, FRESH_ROWS // 4, columns=150)


def rare_class(random: Random) -> Tables:
    return classes(random, 1200, offset=-5), classes(random, FRESH_ROWS, offset=-5)


KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in [
        *(plain, plain_numbers, repeated_rows, few_categories, panel, trend, seasons, random_walk),
        *(leaking_counter, noise_columns, rare_class),
    ]
}


def last_level_rmse(table: pd.DataFrame, fresh: pd.DataFrame) -> float:
    """The RMSE of holding the last week's level, with the true effects of promotions and weekends."""
    past, future = (rows.y - 15 * rows.promotion - 20 * (rows.date.dt.day_of_week > 4) for rows in (table, fresh))
    return float(np.sqrt(((future - past[-7:].mean()) ** 2).mean()))


def trial(harness: Harness, kind: str, seed: int) -> Json:
    """Accuracies are in percent."""
    name = f"scores-{kind}-{seed}"

    def measure() -> Json:
        table, fresh = KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
        paths = [harness.work / f"{name}-{part}.csv" for part in ("train", "fresh")]
        for path, rows in zip(paths, (table, fresh), strict=True):
            rows.to_csv(path, index=False)
        run = harness.train(name, "--data", paths[0], "--threads", 1)
        scored = harness.run("eval", run["run"], "--data", paths[1], "--keep", 100, "--threads", 1)["thresholds"][0]
        key, unit = ("accuracy", 100) if "accuracy" in scored else ("rmse", 1)
        return {
            "split": run["split"]["kind"],
            "measure": key,
            "printed": unit * run["test"][key],
            "interval": [unit * end for end in run["test"]["interval"]],
            "fresh": unit * scored[key],
            "last_level": last_level_rmse(table, fresh) if "date" in table else None,
        }

    return harness.cached(name, [kind, seed], measure)


def summary(kind: str, trials: list[Json]) -> list[object]:
    sign = 1 if trials[0]["measure"] == "accuracy" else -1
    optimism = [sign * (trial["printed"] - trial["fresh"]) for trial in trials]
    covered = sum(trial["interval"][0] <= trial["fresh"] <= trial["interval"][1] for trial in trials)
    return [
        kind,
        ", ".join(sorted({trial["split"] for trial in trials})),
        trials[0]["measure"],
        *(f"{mean(trial[key] for trial in trials):.2f}" for key in ("printed", "fresh")),
        f"{mean(optimism) / (stdev(optimism) / len(trials) ** 0.5):+.1f}",
        f"{covered} of {len(trials)}",
        f"{mean(trial['last_level'] for trial in trials):.2f}" if trials[0]["last_level"] else "",
    ]


def main() -> None:
    harness = Harness.from_arguments(__doc__, KINDS)
    results = in_parallel(lambda job: trial(harness, *job), [(kind, seed) for kind in harness.parts for seed in SEEDS])
    print_table(
        ["Kind", "Split", "Measure", "Printed", "Fresh", "Optimism, standard errors", "Covered", "Last level"],
        [summary(kind, [results[kind, seed] for seed in SEEDS]) for kind in harness.parts],
    )


if __name__ == "__main__":
    main()
