import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def command(tmp_path):
    """Runs `sparsewolf` in the test's folder. `SPARSEWOLF` may name the binary. It gives the output, or the error."""

    def run(arguments, fails=False):
        binary = os.environ.get("SPARSEWOLF", "sparsewolf")
        done = subprocess.run([binary, *arguments.split()], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == int(fails), done.stderr
        return done.stderr if fails else done.stdout

    return run


@pytest.fixture
def predicted(command):
    """The outputs of a run for a file."""
    return lambda run, data: np.array(json.loads(command(f"predict {run} --data {data} --logits --json"))["logits"])


@pytest.fixture(scope="session")
def customers():
    """Every kind of column, with gaps, and a number and a class that follow from them."""
    random = np.random.default_rng(0)
    rows = 400
    frame = pd.DataFrame(
        {
            "id": [f"c{row:05}" for row in range(rows)],
            "age": pd.array(random.integers(18, 80, rows), dtype="Int64"),
            "income": random.lognormal(10, 1, rows).round(2),
            "plan": pd.Categorical(random.choice(["basic", "plus", "größer"], rows)),
            "city": random.choice(["Oslo", "Lima", "Pune"], rows),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 1000, rows), unit="D"),
            "paperless": random.random(rows) < 0.5,
        }
    )
    spend = frame["age"].astype(float) + 30 * (frame["plan"] == "plus") + random.normal(0, 2, rows)
    for column in ["age", "income", "plan", "city", "joined"]:
        frame[column] = frame[column].mask(random.random(rows) < 0.04)
    return frame, spend.round(2).rename("spend"), (spend > 60).map({True: "yes", False: "no"}).rename("churn")


@pytest.fixture(scope="session")
def numbers():
    """Only the first two of five columns matter."""
    X = np.random.default_rng(1).normal(size=(300, 5))
    return X, X[:, 0] - 2 * X[:, 1]
