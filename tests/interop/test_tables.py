"""pyarrow reads our table, and we continue a folder that the vendor's SDK began."""

import json
import math
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import dream
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from episodes import MILS, SLUG, write_episodes

IDS = ["a", "b", "c", "d", "e é"]

# Dies as `kill -9` leaves it: two whole videos, half of a third, and no table.
KILLED_RUN = """
import os, pathlib, sys, dream

class Dying(dream.io.DirRolloutSink):
    def write(self, record):
        super().write(record)
        if len(os.listdir(self.path / "videos")) == 3:
            os.truncate(self.path / "videos" / f"{record.row_id}.mp4", len(record.mp4_bytes) // 2)
            os._exit(9)

source, sink = dream.io.frames_from_dir(sys.argv[1]), Dying(pathlib.Path(sys.argv[2]))
dream.Client(base_url=sys.argv[3]).predict_many(source, sink, progress=False)
"""


@pytest.fixture(scope="module")
def emulator(start_emulator):
    # With no keys, a row that is sent twice is paid for twice.
    return start_emulator("--no-idempotency")


@pytest.fixture
def episodes(tmp_path):
    return write_episodes(tmp_path / "episodes", IDS)


@pytest.fixture
def run(run_dream, emulator, episodes):
    """Runs the episodes into a folder. Gives how many were bought and reused."""

    def run(destination):
        before = emulator.ledger["spentMils"]
        result = run_dream("run", episodes, destination, "--json", env=emulator.env).json
        assert emulator.ledger["spentMils"] - before == result["ok"] * MILS
        return result["ok"], result["reused"]

    return run


def run_vendor(emulator, rows, destination):
    with dream.Client(base_url=emulator.url) as client:
        client.predict_many(rows, dream.io.RolloutSink.dir(destination), spec=SLUG, progress=False)
    return read_table(destination)


def read_table(folder):
    table = pq.read_table(folder / "metadata.parquet")
    table.validate(full=True)
    return table


def by_id(table):
    rows = {row["row_id"]: row for row in table.to_pylist()}
    assert len(rows) == table.num_rows
    return rows


def read_videos(folder):
    rows = by_id(read_table(folder))
    return {row_id: (folder / row["file_name"]).read_bytes() for row_id, row in rows.items()}


def test_the_vendors_columns_have_its_types_and_values(emulator, episodes, run, tmp_path):
    theirs = run_vendor(emulator, dream.io.frames_from_dir(episodes), tmp_path / "theirs")
    assert run(tmp_path / "ours") == (5, 0)
    ours = read_table(tmp_path / "ours").select(theirs.column_names)
    assert ours.schema == theirs.schema
    varying = ["request_id", "engine_wall_ms"]
    assert by_id(ours.drop_columns(varying)) == by_id(theirs.drop_columns(varying))
    assert set(ours["request_id"].to_pylist()) < {line["id"] for line in emulator.ledger["entries"]}
    assert read_videos(tmp_path / "ours") == read_videos(tmp_path / "theirs")


def test_metadata_loses_no_value(emulator, episodes, run_script, tmp_path):
    # The second run reads the first one's table, and must widen its columns.
    for part, runtime in [("early", "deno"), ("late", "bun")]:
        script, options = "tests/interop/scripts/save_metadata.ts", {"cwd": episodes}
        run_script(script, tmp_path / "out", part, runtime=runtime, env=emulator.env, **options)
    table = read_table(tmp_path / "out").sort_by("row_id")
    column = table.to_pydict()

    assert [json.loads(text) for text in column["mixed"]] == [1, 2, "three", {"four": [4]}]
    assert column["widened"] == [1, 2, 2.5, None]
    assert column["exact"] == [2**63 - 1, -(2**53) - 1, None, 7]
    assert table.schema.field("exact").type == pa.int64()
    assert int(json.loads(column["huge"][0])) == 2**64
    assert column["nested"] == [
        {"pose": [[1, 2], [], [3]], "robot": {"name": "gr1"}, "grip": None},
        {"pose": [None, [4, None]], "robot": None, "grip": None},
        {"pose": None, "robot": None, "grip": 0.5},
        None,
    ]
    assert column["steps"] == [[{"at": 1, "tags": ["x"]}, {"at": 2, "tags": []}], [], None, None]
    assert column["late"] == [None, None, ["only", "here"], None]
    assert column["nothing"] == [None, None, None, "at last"]
    assert column["limit"] == [None, math.inf, None, None]
    first = by_id(table)["a"]
    assert (first["text"], first["flag"], first["blob"]) == ("naïve 🤖\0", True, b"\0\xff")
    assert first["when"] == datetime(2026, 1, 2, 3, 4, 5, 678_000, UTC)
    assert (first["status"], first["_source_status"]) == (200, "the source's own")


VENDOR_METADATA = {
    "plain": {"task": "pick", "episode": 2**62 + 1, "weight": 0.1, "good": True, "note": None},
    "nested": {
        "tags": ["left", None],
        "empty": [],
        "pose": [[0.5, 1.0], []],
        "robot": {"name": "gr1", "joints": [1, 2], "hand": {"open": False}},
        "steps": [{"at": 1}, {"at": None}, None],
        "blob": b"\0\xff",
    },
}


@pytest.mark.parametrize("kind", VENDOR_METADATA)
def test_a_finished_folder_is_continued(emulator, episodes, run, tmp_path, kind):
    out = tmp_path / "out"
    rows = list(dream.io.frames_from_dir(episodes))[:3]
    for row in rows:
        row.metadata.update(VENDOR_METADATA[kind])
    theirs, videos = run_vendor(emulator, rows, out), read_videos(out)

    assert run(out) == (2, 3)
    ours = read_table(out).select(theirs.column_names)
    assert sorted(by_id(ours)) == IDS
    assert {row_id: by_id(ours)[row_id] for row_id in "abc"} == by_id(theirs)
    assert ours.schema == theirs.schema
    assert videos.items() < read_videos(out).items()


def test_types_that_we_round_are_kept_in_a_copy(emulator, episodes, run, tmp_path):
    out, price = tmp_path / "out", Decimal("12345678901234567.89")
    row, *_ = dream.io.frames_from_dir(episodes)
    row.metadata.update(
        at=datetime(2026, 1, 2, 3, 4, 5, 678_901), day=date(2026, 1, 2), price=price
    )
    run_vendor(emulator, [row], out)
    original = (out / "metadata.parquet").read_bytes()

    assert run(out) == (4, 1)
    assert (out / ".dream/tables/metadata.parquet/original.parquet").read_bytes() == original
    ours = by_id(read_table(out))["a"]
    assert ours["at"] == datetime(2026, 1, 2, 3, 4, 5, 678_000, UTC)
    assert (ours["day"], ours["price"]) == (
        datetime(2026, 1, 2, tzinfo=UTC),
        pytest.approx(float(price)),
    )


def test_an_empty_table_is_continued(emulator, run, tmp_path):
    # A run that halts at its first row leaves a table with no columns.
    assert run_vendor(emulator, [], tmp_path / "out").num_columns == 0
    assert run(tmp_path / "out") == (5, 0)


def test_a_listed_video_that_was_cut_is_made_again(emulator, episodes, run, tmp_path):
    # The vendor's SDK writes in place, so a killed rerun leaves this under the earlier table.
    out = tmp_path / "out"
    run_vendor(emulator, dream.io.frames_from_dir(episodes), out)
    videos = read_videos(out)
    (out / "videos/b.mp4").write_bytes(videos["b"][:4096])
    assert run(out) == (1, 4)
    assert read_videos(out) == videos


def test_a_killed_run_is_continued(start_emulator, episodes, run, tmp_path):
    out = tmp_path / "out"
    # An engine of its own, since its last requests are still charged after it has died.
    url = start_emulator().url
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, episodes, out, url])
    assert killed.returncode == 9 and not (out / "metadata.parquet").exists()
    _half, *whole = sorted((out / "videos").iterdir(), key=lambda path: path.stat().st_size)
    times = [path.stat().st_mtime_ns for path in whole]

    assert run(out) == (3, 2)
    assert run(out) == (0, 5)
    assert [path.stat().st_mtime_ns for path in whole] == times
    assert read_table(out)["source_path"].to_pylist() == [str(episodes)] * 5
    run(tmp_path / "clean")
    assert read_videos(out) == read_videos(tmp_path / "clean")
