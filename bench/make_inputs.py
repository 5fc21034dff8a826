"""Writes inputs for the benchmark with NumPy and pyarrow, at their defaults.

make_inputs.py FRAME FILE.npz savez|savez_compressed    one episode
make_inputs.py FRAME FILE.parquet ROWS                  one row group
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

frame, file, how = sys.argv[1:]
random = np.random.default_rng(0)


def make_actions():
    return random.normal(0, 0.05, (48, 384)).astype("float32")


if file.endswith(".npz"):
    getattr(np, how)(file, start_frame=np.asarray(Image.open(frame)), actions=make_actions())
else:
    png, rows = Path(frame).read_bytes(), range(int(how))
    # Bytes after a PNG's end are ignored, and keep parquet from storing the frame only once.
    frames = [png + i.to_bytes(4, "big") for i in rows]
    actions = pa.array([list(make_actions()) for _ in rows], pa.list_(pa.list_(pa.float32())))
    pq.write_table(pa.table({"frame": frames, "actions": actions}), file)
