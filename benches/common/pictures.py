"""MNIST and CIFAR-10, for the peers."""

import gzip
from pathlib import Path

import numpy as np


def raw_pictures(folder: Path, part: str = "train") -> tuple[np.ndarray, np.ndarray]:
    """The pictures as bytes, channel first, and their labels. Of CIFAR-10, it is always the training part."""
    if batches := sorted(folder.glob("data_batch_*.bin")):
        records = np.concatenate([np.fromfile(batch, np.uint8) for batch in batches]).reshape(-1, 3073)
        return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0]
    pixels = gzip.decompress((folder / f"{part}-images-idx3-ubyte.gz").read_bytes())
    labels = gzip.decompress((folder / f"{part}-labels-idx1-ubyte.gz").read_bytes())
    return np.frombuffer(pixels, np.uint8, offset=16).reshape(-1, 1, 28, 28), np.frombuffer(labels, np.uint8, offset=8)
