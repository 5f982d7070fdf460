"""Searches, from the shipped recipes' starts, that guide the settings with which paper.py reproduces Table 1."""

from benches.common.harness import Harness, in_parallel

# A search holds fixed what a flag sets.
SEARCHES = [
    ("mnist", "mnist-mlp", "sfw-if", "--keep 5 --batch-size 250 --budget 0.3"),
    ("mnist", "mnist-mlp", "sfw", "--lipschitz 0.25 --batch-size 250 --budget 0.3"),
    ("mnist", "mnist-mlp", "sgd", "--budget 0.2"),
    ("cifar10", "cifar10-conv", "sfw-if", "--lipschitz 1 --budget 0.3"),
    ("cifar10", "cifar10-conv", "sfw", "--lipschitz 4 --budget 0.3"),
    ("cifar10", "cifar10-conv", "sgd", "--budget 0.3"),
    ("mnist", "mnist-conv", "sfw-if", "--lipschitz 1 --batch-size 250 --budget 0.08"),
    ("mnist", "mnist-conv", "sfw", "--lipschitz 1 --budget 0.08"),
    ("mnist", "mnist-conv", "sgd", "--budget 0.05"),
]


def main() -> None:
    harness = Harness.from_arguments(__doc__)

    def search(job: tuple[str, str, str, str]) -> None:
        data, network, method, flags = job
        arguments = ["--data", harness.data / data, "--model", network, "--method", method, *flags.split()]
        _, result = harness.tune(f"{network}-{method}", *arguments)
        print(network, method, result["best"], f"validation {result['validation_accuracy']:.4f}", flush=True)

    in_parallel(search, SEARCHES)


if __name__ == "__main__":
    main()
