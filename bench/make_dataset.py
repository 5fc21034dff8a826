"""Writes ROWS episodes to a parquet FILE as `datasets` does, with an Image column."""

import sys
from pathlib import Path

import datasets
import numpy as np

frame, rows, file = Path(sys.argv[1]).read_bytes(), int(sys.argv[2]), sys.argv[3]
random = np.random.default_rng(0)
features = datasets.Features({"frame": datasets.Image(), "actions": datasets.Array2D((48, 384), "float32")})
columns = {
    # Bytes after a PNG's end are ignored, and keep parquet from storing the frame only once.
    "frame": [{"bytes": frame + i.to_bytes(4, "big"), "path": None} for i in range(rows)],
    "actions": random.normal(0, 0.05, (rows, 48, 384)).astype("float32"),
}
datasets.disable_progress_bars()
datasets.Dataset.from_dict(columns, features=features).to_parquet(file)
