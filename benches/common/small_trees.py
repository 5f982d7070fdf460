"""The best trees that fit a budget of flash as compiled C: LightGBM's, or for many classes one large tree."""

import ctypes
import itertools
import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import lightgbm
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeClassifier

from benches.checks.boards import linked_alone
from benches.checks.generated_c import call
from benches.common.harness import Harness, Json
from benches.common.real_tables import Table, split

Array: TypeAlias = NDArray[Any]
LEAVES = [2, 4, 8, 16, 32, 64]
RATES = [0.05, 0.1, 0.2, 0.4, 0.8]
MASK_BITS = 32
CODE_BYTES = 200


@dataclass
class Trees:
    """Nodes as LightGBM dumps them."""

    roots: list[Json]
    outputs: int
    base: float = 0
    leaves_are_classes: bool = False


def encoded(train: pd.DataFrame, test: pd.DataFrame) -> tuple[Array, Array, int]:
    """The numbers, and then the categories. The trees are not charged for this encoding, nor for imputing."""
    rows = pd.concat([train, test], ignore_index=True)
    numbers, categories = [], []
    for _, column in rows.items():
        if pd.api.types.is_numeric_dtype(column):
            numbers.append(column.fillna(column[: len(train)].median()))
        elif column.str.fullmatch(r"\d{4}-\d\d-\d\d").all():
            numbers.append((pd.to_datetime(column) - pd.Timestamp(0)).dt.days)
        else:
            frequent = column[: len(train)].value_counts().index[: MASK_BITS - 1]
            categories.append(frequent.get_indexer(column) + 1)
    x = np.column_stack(numbers + categories).astype(np.float32)
    return x[: len(train)], x[len(train) :], len(numbers)


def in_preorder(node: Json) -> Iterator[Json]:
    yield node
    if "left_child" in node:
        yield from in_preorder(node["left_child"])
        yield from in_preorder(node["right_child"])


def leaves_of(node: Json) -> list[float]:
    return [leaf["leaf_value"] for leaf in in_preorder(node) if "left_child" not in leaf]


def header(trees: Trees, numbers: int) -> str:
    def array(name: str, values: list[int]) -> str:
        kind = "int8_t" if min(values) < 0 else "uint8_t" if max(values) < 256 else "uint16_t"
        return f"static const {kind} {name}[] = {{{', '.join(map(str, values))}}};"

    def test(node: Json) -> str:
        if node["split_feature"] < numbers:
            return f"{{.threshold = {float(node['threshold'])!r}}}"
        return f"{{.categories = {sum(1 << int(index) for index in str(node['threshold']).split('||'))}u}}"

    splits = [node for root in trees.roots for node in in_preorder(root) if "left_child" in node]
    leaves = [leaves_of(root) for root in trees.roots]
    scales = [1 if trees.leaves_are_classes else max(1e-30, *map(abs, own)) / 127 for own in leaves]
    constants = {"TREES": len(leaves), "OUTPUTS": trees.outputs, "NUMBERS": numbers, "BASE": f"(float){trees.base!r}"}
    lines = [f"#define {name} {value}" for name, value in constants.items()]
    lines += [
        f"#define LEAVES_ARE_CLASSES {int(trees.leaves_are_classes)}",
        array("leaves", list(map(len, leaves))),
        array("columns", [node["split_feature"] for node in splits]),
        array("left_leaves", [len(leaves_of(node["left_child"])) for node in splits]),
        array("values", [round(value / scale) for own, scale in zip(leaves, scales, strict=True) for value in own]),
        f"static const float scales[] = {{{', '.join(map(repr, scales))}}};",
        f"static const union test tests[] = {{{', '.join(map(test, splits))}}};",
    ]
    return "\n".join(lines) + "\n"


def compiled(trees: Trees, numbers: int, x: Array) -> tuple[int, Array]:
    """The flash on a Cortex-M4, and the outputs on the host."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "trees.h").write_text(header(trees, numbers))
        (folder / "net.c").write_text(Path(__file__).with_name("trees.c").read_text())
        call("cc", "-O2", "-shared", "-fPIC", "net.c", "-o", "net.so", folder=folder)
        predict = ctypes.CDLL(str(folder / "net.so")).net_predict
        outputs = np.zeros((len(x), trees.outputs), np.float32)
        for row, output in zip(np.ascontiguousarray(x), outputs, strict=True):
            predict(row.ctypes, output.ctypes)
        return linked_alone(folder)[0], outputs


@dataclass
class Problem:
    x: Array
    y: Array
    numbers: int
    # 0 for a regression.
    classes: int

    @property
    def outputs(self) -> int:
        return self.classes if self.classes > 2 else 1

    def error(self, outputs: Array, y: Array) -> float:
        if not self.classes:
            return float(np.sqrt(np.mean((outputs[:, 0] - y) ** 2)))
        return float(np.mean((outputs.argmax(axis=1) if self.classes > 2 else outputs[:, 0] > 0) != y))

    def folds(self) -> list[tuple[Array, Array]]:
        """As many as our own search scores, though of other rows."""
        return list(KFold(5, shuffle=True, random_state=0).split(self.x))[: 4 if len(self.x) < 2000 else 2]

    def boosted(
        self, leaves: int, rate: float, rounds: int, rows: Array, held_out: Array | None = None
    ) -> tuple[lightgbm.Booster, list[list[float]]]:
        """The booster, and if there are `held_out` rows their loss after each round."""
        objective = {0: "l2", 2: "binary"}.get(self.classes, "multiclass")
        settings = {"objective": objective, "num_class": self.outputs, "num_leaves": leaves, "learning_rate": rate}
        categories = list(range(self.numbers, self.x.shape[1]))
        data = lightgbm.Dataset(self.x[rows], self.y[rows] - self.base(), categorical_feature=categories)
        checked = [] if held_out is None else [data.create_valid(self.x[held_out], self.y[held_out] - self.base())]
        history: dict[str, Any] = {}
        callbacks: list[Callable[..., Any]] = [lightgbm.record_evaluation(history)]
        quiet = {"verbose": -1, "num_threads": 1}
        booster = lightgbm.train(settings | quiet, data, rounds, checked, callbacks=callbacks)
        return booster, [losses for metrics in history.values() for losses in metrics.values()]

    def base(self) -> float:
        return 0 if self.classes else float(self.y.mean())

    def best_boosted(self, budget: int) -> tuple[float, Trees]:
        """The validation error of the settings with the least validation loss, and those trees on all rows."""
        trials = []
        for leaves, rate in itertools.product(LEAVES, RATES):
            if rounds := (budget - CODE_BYTES) // (self.outputs * (7 * leaves - 1)):
                boosters = [self.boosted(leaves, rate, rounds, *fold) for fold in self.folds()]
                losses = np.mean([own[0] for _, own in boosters], axis=0)
                trials.append((losses.min(), leaves, rate, int(losses.argmin()) + 1, boosters))
        _, leaves, rate, rounds, boosters = min(trials, key=lambda trial: trial[0])
        errors = []
        for (booster, _), (_, rows) in zip(boosters, self.folds(), strict=True):
            outputs = np.reshape(booster.predict(self.x[rows], num_iteration=rounds, raw_score=True), (len(rows), -1))
            errors.append(self.error(outputs, self.y[rows] - self.base()))
        dump = self.boosted(leaves, rate, rounds, np.arange(len(self.y)))[0].dump_model()
        return float(np.mean(errors)), Trees(
            [tree["tree_structure"] for tree in dump["tree_info"]], self.outputs, self.base()
        )

    def one_tree(self, budget: int) -> tuple[float, Trees]:
        """It names a class in each leaf, where boosting needs trees for each class."""
        tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=(budget - CODE_BYTES) // 8, random_state=0)
        scores = [tree.fit(self.x[rows], self.y[rows]).score(self.x[rest], self.y[rest]) for rows, rest in self.folds()]
        nodes = tree.fit(self.x, self.y).tree_

        def dumped(node: int) -> Json:
            if nodes.children_left[node] < 0:
                return {"leaf_value": int(nodes.value[node].argmax())}
            left, right = dumped(nodes.children_left[node]), dumped(nodes.children_right[node])
            test = {"split_feature": int(nodes.feature[node]), "threshold": nodes.threshold[node]}
            return test | {"left_child": left, "right_child": right}

        return 1 - float(np.mean(scores)), Trees([dumped(0)], self.outputs, leaves_are_classes=True)


def best_trees(harness: Harness, table: Table, seed: int, budget: int) -> Json:
    """The test error of the compiled C, and its flash."""
    record = harness.work / f"{table.name}-{seed}-trees-{budget}.json"
    if not record.exists():
        train, test = (pd.read_csv(path, skipinitialspace=True) for path in split(harness, table, seed))
        y = pd.concat([train.pop("target"), test.pop("target")]).to_numpy()
        y = y if table.is_regression else np.unique(y, return_inverse=True)[1]
        x, x_test, numbers = encoded(train, test)
        problem = Problem(x, y[: len(x)], numbers, 0 if table.is_regression else y.max() + 1)
        candidates = [problem.best_boosted(budget)]
        if problem.classes > 2 and numbers == x.shape[1]:
            candidates.append(problem.one_tree(budget))
        trees = min(candidates, key=lambda candidate: candidate[0])[1]
        flash, outputs = compiled(trees, numbers, x_test)
        while flash > budget and len(trees.roots) > trees.outputs:
            del trees.roots[-trees.outputs :]
            flash, outputs = compiled(trees, numbers, x_test)
        record.write_text(json.dumps({"error": problem.error(outputs, y[len(x) :]), "flash": flash}))
    result: Json = json.loads(record.read_text())
    return result
