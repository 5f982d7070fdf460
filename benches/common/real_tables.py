"""Eleven public tables, their splits, and boosted trees on them."""

import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import train_test_split

from benches.common.harness import Harness, Json


@dataclass(frozen=True)
class Table:
    name: str
    target: str
    is_regression: bool = False
    left_out: tuple[str, ...] = ()
    """Identifiers, and columns that give the target away."""
    has_header: bool = True


TABLES = [
    Table("adult", "14", has_header=False),
    Table("bank", "y", left_out=("duration",)),
    Table("telco", "Churn", left_out=("customerID",)),
    Table("letter", "letter"),
    Table("spambase", "58"),
    Table("madelon", "class"),
    Table("california", "median_house_value", is_regression=True),
    Table("diamonds", "price", is_regression=True),
    Table("concrete", "strength", is_regression=True),
    Table("bike-hour", "cnt", is_regression=True, left_out=("instant", "casual", "registered")),
    Table("ames", "SalePrice", is_regression=True, left_out=("Order", "PID")),
]


def split(harness: Harness, table: Table, seed: int) -> tuple[Path, Path]:
    """The files with four fifths of the rows and with the rest. The cells are as they were, and the target is last."""
    train, test = (harness.work / f"{table.name}-{seed}-{part}.csv" for part in ("train", "test"))
    if not test.exists():
        source = harness.data / "tables" / f"{table.name}.csv.gz"
        rows = pd.read_csv(source, header=0 if table.has_header else None, dtype=str, keep_default_na=False)
        rows.columns = rows.columns.astype(str)
        target = rows.pop(table.target)
        rows = rows.drop(columns=list(table.left_out)).add_prefix("x ").assign(target=target)
        parts = train_test_split(
            rows, test_size=0.2, random_state=seed, stratify=None if table.is_regression else target
        )
        for path, part in zip((train, test), parts, strict=True):
            part.to_csv(path, index=False)
    return train, test


def for_trees(harness: Harness, table: Table, seed: int) -> tuple[pd.DataFrame, NDArray[Any], int]:
    """All rows with words as categories, their targets, and how many of the first are for training."""
    train, test = (pd.read_csv(path, skipinitialspace=True) for path in split(harness, table, seed))
    x = pd.concat([train, test], ignore_index=True)
    y = x.pop("target").to_numpy()
    x.columns = [f"x{column}" for column in range(x.shape[1])]
    for column in x.select_dtypes(exclude="number"):
        x[column] = x[column].fillna("").astype(object).astype("category")
    return x, y, len(train)


def fit_trees(peer: str, is_regression: bool, x: pd.DataFrame, y: NDArray[Any], path: Path) -> tuple[Any, float]:
    """The model, which is saved at `path` too, and the seconds that it took to fit."""
    start = time.perf_counter()
    if peer == "LightGBM":
        import lightgbm

        model = (lightgbm.LGBMRegressor if is_regression else lightgbm.LGBMClassifier)(verbose=-1).fit(x, y)
        seconds = time.perf_counter() - start
        model.booster_.save_model(path)
    else:
        import catboost

        kind = catboost.CatBoostRegressor if is_regression else catboost.CatBoostClassifier
        categories = list(x.select_dtypes("category"))
        model = kind(verbose=False, allow_writing_files=False, cat_features=categories).fit(x, y)
        seconds = time.perf_counter() - start
        model.save_model(str(path))
    return model, seconds


def trees(harness: Harness, peer: str, table: Table, seed: int) -> Json:
    """The error, the time and the file's size of LightGBM or CatBoost with their defaults, and words as categories."""
    record = harness.work / f"{table.name}-{seed}-{peer}.json"
    if not record.exists():
        x, y, count = for_trees(harness, table, seed)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model"
            model, seconds = fit_trees(peer, table.is_regression, x[:count], y[:count], path)
            size = path.stat().st_size
        predicted, expected = model.predict(x[count:]).ravel(), y[count:]
        error = np.sqrt(np.mean((predicted - expected) ** 2)) if table.is_regression else np.mean(predicted != expected)
        record.write_text(json.dumps({"error": float(error), "seconds": seconds, "bytes": size}))
    result: Json = json.loads(record.read_text())
    return result
