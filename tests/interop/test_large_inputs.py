"""Inputs that are read in parts: NumPy's archives, and pyarrow's large pages."""

import hashlib
import io
import itertools
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import RUNTIMES
from episodes import to_npy
from saved_forms import Pipe

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_an_archive_is_priced_in_one_or_two_small_reads(runtime, run_script, tmp_path):
    frame = RANDOM.integers(0, 256, (240, 320, 3), np.uint8)
    normal = RANDOM.normal(size=(48, 384))
    kinds = [normal.astype("f4"), np.zeros((48, 384), "f4"), normal, np.asfortranarray(normal[:12])]
    ways = itertools.product(kinds, [np.savez, np.savez_compressed], [io.BytesIO, Pipe], [1, -1])
    expected = {}
    for number, (actions, save, make_file, order) in enumerate(ways):
        file = make_file()
        save(file, **dict([("start_frame", frame), ("actions", actions)][::order]))
        content = file.content if isinstance(file, Pipe) else file.getvalue()
        (tmp_path / f"{number}.npz").write_bytes(content)
        is_usual = order == 1 and actions.nbytes < 80_000
        expected[str(number)] = (list(actions.shape), 1 if is_usual else 2)

    found = run_script("tests/interop/scripts/price_files.ts", tmp_path, runtime=runtime).json
    assert found.keys() == expected.keys()
    for name, (shape, requests) in expected.items():
        assert found[name]["shape"] == shape
        assert len(found[name]["reads"]) <= requests
        assert sum(found[name]["reads"]) < 84_000


@pytest.mark.parametrize("runtime", RUNTIMES)
@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "zstd", "lz4"])
def test_a_large_page_gives_the_same_rows(runtime, codec, run_script, tmp_path):
    # Each frame has noise, a part that all share, and zeros, so the codecs have something to do.
    shared = RANDOM.bytes(30_000)
    frames = [RANDOM.bytes(60_000 + i) + shared + bytes(i * 300) for i in range(100)]
    frames += [frames[0], None, frames[70], frames[20]]
    actions = [to_npy(np.zeros((3, 2), "f4"))] * len(frames)
    table, jobs = pa.table({"frame": frames, "actions": actions}), []
    for version, dictionary in itertools.product(["1.0", "2.0"], [False, True]):
        path = str(tmp_path / f"{version}-{dictionary}.parquet")
        way = {"data_page_version": version, "use_dictionary": dictionary}
        pq.write_table(table, path, compression=codec, **way)
        jobs.append([path, {"frameField": "frame", "actionsField": "actions"}])

    script = "tests/interop/scripts/read_tables.ts"
    expected = [frame and hashlib.sha256(frame).hexdigest() for frame in frames]
    results = run_script(script, json.dumps(jobs), runtime=runtime).json
    assert [[row.get("frame") for row in rows] for rows in results] == [expected] * len(jobs)
