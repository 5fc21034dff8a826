"""The Hub and parquet, with `huggingface_hub`, `datasets` and pyarrow on the other side."""

import hashlib
import io
import itertools
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import hub_client
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT, RUNTIMES, Emulator
from episodes import to_image, to_npy, write_episodes

FIELDS = {"frameField": "frame", "actionsField": "actions"}
FLAGS = ["--frame-field", "frame", "--actions-field", "actions"]
RANDOM = np.random.default_rng(0)
PIXELS = [RANDOM.integers(0, 256, (16, 16, 3), np.uint8) for _ in range(5)]
FRAMES = [to_image(pixels, "JPEG" if i == 1 else "PNG") for i, pixels in enumerate(PIXELS)]
ACTIONS = [RANDOM.normal(size=(3, 2)).astype(np.float32) for _ in range(5)]


def digest(data):
    return hashlib.sha256(data if isinstance(data, bytes) else data.tobytes()).hexdigest()


@pytest.fixture(scope="module")
def hub(start_server):
    url = start_server("tests/support/hub_main.ts")
    return {"HF_ENDPOINT": url, "HF_TOKEN": hub_client.TOKEN}


@pytest.fixture(scope="module")
def python(hub):
    """`python(function, *args)` calls a function of `hub_client` against the stand-in."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, hub_client.point_at, [hub["HF_ENDPOINT"]]) as pool:
        yield lambda function, *args, **options: pool.submit(function, *args, **options).result()


@pytest.fixture(scope="module")
def read_tables(run_script, hub):
    def read(jobs, runtime="deno"):
        jobs = json.dumps([[str(location), options] for location, options in jobs])
        script = "tests/interop/scripts/read_tables.ts"
        return run_script(script, jobs, runtime=runtime, env=hub).json

    return read


@pytest.fixture(scope="module")
def pushed(python):
    python(hub_client.push_episodes, "lab/in", "train", FRAMES, ACTIONS)
    python(hub_client.push_episodes, "lab/in", "test", FRAMES[:2], ACTIONS[:2])
    python(hub_client.push_episodes, "lab/in", "train", FRAMES[2:], ACTIONS[2:], config="other")
    return "hf://datasets/lab/in"


def test_what_datasets_pushed_is_read_exactly(pushed, read_tables):
    named = {**FIELDS, "idField": "name"}
    train, lists, test, other = read_tables(
        [
            (pushed, FIELDS),
            (pushed, {**FIELDS, "actionsField": "lists"}),
            (pushed, {**named, "split": "test"}),
            (pushed, {**named, "config": "other"}),
        ]
    )
    for rows in [train, lists]:
        assert [row["frame"] for row in rows] == [digest(frame) for frame in FRAMES]
        assert [row["actions"] for row in rows] == [digest(actions) for actions in ACTIONS]
    assert [row["id"] for row in test] == ["default test #0", "default test #1"]
    assert [row["id"] for row in other] == [f"other train #{i}" for i in range(3)]


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_hub_to_hub_and_datasets_loads_it(runtime, pushed, hub, python, start_server, run_dream):
    engine = Emulator(start_server("tests/interop/scripts/tiny_emulator.ts"))
    repo, title = f"lab/out-{runtime}", 'a: "b"\n---\n# c \x85\u2028 \U0001f916'
    command = ["run", pushed, f"hf://datasets/{repo}", *FLAGS, "--id-field", "name", "--json"]
    command += ["--shard-rows", 2, "--pretty-name", title, "--private"]
    options = {"runtime": runtime, "env": {**hub, **engine.env}}
    assert run_dream(*command, "--limit", 3, **options).json["ok"] == 3
    assert run_dream(*command, **options).json["reused"] == 3
    assert engine.ledger["debits"] == 5

    for streaming in [False, True]:
        rows = sorted(python(hub_client.load, repo, streaming=streaming), key=lambda r: r["name"])
        assert [row["row_id"] for row in rows] == [f"default train #{i}" for i in range(5)]
        assert [row["big"] for row in rows] == [2**63 - 1 - i for i in range(5)]
        assert rows[3]["pose"] == {"xyz": [0.5, 3.0], "ok": True}
        assert "wrist" not in rows[0]
    assert len(python(hub_client.download, repo, rows[0]["file_name"])) == rows[0]["video_bytes"]
    assert python(hub_client.load_card, repo)["pretty_name"] == title


def test_datasets_loads_shards_whose_metadata_changed(hub, python, start_server, run_dream):
    engine = Emulator(start_server("tests/interop/scripts/tiny_emulator.ts"))
    values = [1, "x", None, 2.5, {"a": [1]}]
    lines = [
        {"file_name": "a.png", "actions": ACTIONS[i].tolist(), "mixed": value, "empty": None}
        for i, value in enumerate(values)
    ]
    lines[4] |= {"empty": 2**40, "late": "here"}
    table = "\n".join(map(json.dumps, lines)).encode()
    python(hub_client.upload, "lab/folder", {"a.png": FRAMES[0], "metadata.jsonl": table})
    flags = ["--frame-field", "image", "--actions-field", "actions", "--shard-rows", 2, "--ordered"]
    locations = ["hf://datasets/lab/folder", "hf://datasets/lab/mixed"]
    run_dream("run", *locations, *flags, env={**hub, **engine.env})
    rows = python(hub_client.load, "lab/mixed")
    assert [row["mixed"] for row in rows] == values
    assert json.loads(rows[4]["extra_json"]) == {"empty": 2**40, "late": "here"}


def test_released_shards_and_new_ones_load_as_videos(hub, python, start_emulator, run_dream, tmp_path):
    released = ROOT / "tests/fixtures/format_1_hub/dataset"
    files = {str(p.relative_to(released)): p.read_bytes() for p in released.rglob("*") if p.is_file()}
    python(hub_client.upload, "lab/released", files)
    before = python(hub_client.load, "lab/released")
    env = {**hub, **start_emulator().env}
    run_dream("run", write_episodes(tmp_path, ["new"]), "hf://datasets/lab/released", env=env)

    assert python(hub_client.load_features, "lab/released")["predicted_video"] == "Video"
    for streaming in [False, True]:
        rows = python(hub_client.load, "lab/released", streaming=streaming)
        paths = [row.pop("predicted_video")["path"] for row in rows]
        assert rows[:2] == before and rows[2]["row_id"] == "new"
        assert paths == [f"hf://datasets/lab/released@main/{row['file_name']}" for row in rows]
    assert python(hub_client.read_uri, paths[0]) == files[rows[0]["file_name"]]


def test_a_dataset_of_the_vendors_is_continued(hub, python, start_emulator, run_dream, tmp_path):
    engine = start_emulator()
    source = write_episodes(tmp_path, ["a", "b", "c"])
    python(hub_client.run_vendor, str(source), "lab/vendor", engine.url)
    card = python(hub_client.download, "lab/vendor", "README.md")
    write_episodes(tmp_path, ["a", "b", "c", "d"])
    done = run_dream("run", source, "hf://datasets/lab/vendor", "--json", env={**hub, **engine.env})
    assert (done.json["ok"], done.json["reused"], engine.ledger["debits"]) == (1, 3, 4)
    rows = python(hub_client.load, "lab/vendor", data_files="metadata/*.parquet")
    assert sorted(row["row_id"] for row in rows) == ["a", "b", "c", "d"]
    assert all(row["request_id"] and row["source_path"] for row in rows)
    assert python(hub_client.download, "lab/vendor", "README.md") == card


LAYOUTS = {
    "shards": ["data/train-00000-of-00001", "data/test-00000-of-00001", "contest", "train/x"],
    "folders": ["a/training/x", "b/train_2/y", "evaluation/z", "train"],
    "names": ["contest", "my-train.1", "test2", "restrain", "x/train", "a_training"],
    "plain": ["b", "a/c", ".hidden/d", "__private/e"],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_splits_hold_the_rows_of_datasets_in_its_order(name, python, read_tables):
    files = {}
    for path in LAYOUTS[name]:
        file = io.BytesIO()
        row = {"id": [path], "frame": FRAMES[:1], "actions": [to_npy(ACTIONS[0])]}
        pq.write_table(pa.table(row), file)
        files[f"{path}.parquet"] = file.getvalue()
    python(hub_client.upload, f"lab/{name}", files)
    splits = ["train"] if name == "plain" else ["train", "test"]
    jobs = [(f"hf://datasets/lab/{name}", {**FIELDS, "idField": "id", "split": s}) for s in splits]
    for split, ours in zip(splits, read_tables(jobs)):
        theirs = python(hub_client.load, f"lab/{name}", split, streaming=True)
        assert [row["id"] for row in ours] == [row["id"] for row in theirs]


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_every_way_that_pyarrow_writes_gives_the_same_rows(runtime, read_tables, tmp_path):
    actions = [RANDOM.normal(size=(12 + i % 3, 40)).astype(np.float32) for i in range(30)]
    frames = [RANDOM.bytes(300) for _ in actions]
    notes = [{"n": i, "tags": ["a", None][: i % 3]} if i % 4 else None for i in range(30)]
    lists = pa.array([each.tolist() for each in actions], pa.list_(pa.list_(pa.float32())))
    images = [{"bytes": frame, "path": None} for frame in frames]
    table = pa.table({"frame": images, "actions": lists, "note": notes})
    small = {"row_group_size": 11, "data_page_size": 500, "write_batch_size": 7}
    ways = itertools.product(
        ["none", "snappy", "gzip", "zstd"], [False, True], ["1.0", "2.0"], [False, True], [{}, small]
    )
    jobs = []
    for number, (codec, index, version, dictionary, sizes) in enumerate(ways):
        jobs.append((tmp_path / f"{number}.parquet", FIELDS))
        way = {"write_page_index": index, "data_page_version": version, **sizes}
        pq.write_table(table, jobs[-1][0], compression=codec, use_dictionary=dictionary, **way)

    expected = [(digest(f), digest(a), list(a.shape), n) for f, a, n in zip(frames, actions, notes)]
    for rows in read_tables(jobs, runtime):
        found = [(r["frame"], r["actions"], r["shape"], r["metadata"]["note"]) for r in rows]
        assert found == expected


def test_large_chunks_are_read_by_their_pages(read_tables, tmp_path):
    actions = [RANDOM.normal(size=(48, 384)).astype(np.float32) for _ in range(80)]
    frames = [RANDOM.bytes(70_000) for _ in actions]
    lists = pa.array([list(each) for each in actions], pa.list_(pa.list_(pa.float32())))
    table, jobs = pa.table({"frame": frames, "actions": lists}), []
    for index in [False, True]:
        jobs.append((tmp_path / f"{index}.parquet", FIELDS))
        pq.write_table(table, jobs[-1][0], write_page_index=index, write_batch_size=10)
    for rows in read_tables(jobs):
        assert [row["frame"] for row in rows] == [digest(frame) for frame in frames]
        assert [row["actions"] for row in rows] == [digest(each) for each in actions]


def test_numbers_of_every_type_and_kind_of_list(read_tables, tmp_path):
    whole = np.arange(6).reshape(3, 2)
    kinds = {
        "half": (pa.list_(pa.list_(pa.float16())), ACTIONS[0].astype(np.float16), {}),
        "large": (pa.large_list(pa.large_list(pa.float64())), RANDOM.normal(size=(3, 2)), {}),
        "fixed": (pa.list_(pa.list_(pa.float32(), 2), 3), ACTIONS[0], {}),
        "int8": (pa.list_(pa.list_(pa.int8())), (whole - 3).astype(np.int8), {}),
        "uint64": (pa.list_(pa.list_(pa.uint64())), whole.astype(np.uint64), {}),
        "split": (pa.list_(pa.list_(pa.float32())), ACTIONS[0], {"use_byte_stream_split": True}),
    }
    pixels = pa.array([PIXELS[0].tolist()], pa.list_(pa.list_(pa.list_(pa.uint8()))))
    for name, (kind, values, options) in kinds.items():
        table = pa.table({"frame": pixels, "actions": pa.array([list(values)], kind)})
        pq.write_table(table, tmp_path / name, use_dictionary=not options, **options)

    results = read_tables([(tmp_path / name, FIELDS) for name in kinds])
    for [row], (_, values, _) in zip(results, kinds.values()):
        assert row["actions"] == digest(values.astype(np.float32))
        assert row["pixels"] == digest(PIXELS[0])
