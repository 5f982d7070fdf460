"""What prediction in integers loses, on the test rows."""

from benches.common.harness import Harness, Json, print_table, run_parts
from benches.common.real_tables import TABLES, Table, split


def scores(harness: Harness, name: str, *flags: object) -> list[Json]:
    """In `f32` and in integers."""
    harness.cached(name, flags, lambda: harness.train(name, *flags))
    evaluate = ["eval", harness.work / name, "--keep", 100, "--precision"]
    return [harness.run(*evaluate, precision)["thresholds"][0] for precision in ("f32", "integer")]


def pictures(harness: Harness) -> None:
    rows = []
    for model, data, flags in [
        ("mnist-mlp", "mnist", []),
        ("mnist-conv", "mnist", ["--epochs", 5]),
        ("cifar10-vgg", "cifar10", ["--epochs", 10]),
        ("cifar10-resnet", "cifar10", ["--epochs", 3]),
    ]:
        both = scores(harness, f"integers-{model}", "--data", harness.data / data, "--model", model, *flags)
        rows.append([model, *(f"{100 * score['accuracy']:.2f}" for score in both)])
    print_table(["Network", "f32", "Integers"], rows)


def tables(harness: Harness) -> None:
    def errors(table: Table) -> list[float]:
        train, test = split(harness, table, 0)
        task = "regression" if table.is_regression else "classification"
        both = scores(harness, f"integers-{table.name}", "--data", train, "--test-data", test, "--task", task)
        return [score["rmse" if table.is_regression else "loss"] for score in both]

    found = {table: errors(table) for table in TABLES}
    rows = [[table.name, f"{exact:.4g}", f"{rounded / exact - 1:+.2%}"] for table, (exact, rounded) in found.items()]
    print_table(["Table", "Log loss or RMSE", "In integers"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"pictures": pictures, "tables": tables})
