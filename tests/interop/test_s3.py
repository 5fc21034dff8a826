"""The `dream` command from S3 to S3, against moto, with boto3 as the witness."""

import io
import logging
import uuid
from concurrent.futures import ThreadPoolExecutor

import boto3
import numpy as np
import pyarrow.parquet as pq
import pytest
from conftest import Emulator
from episodes import to_image, to_npy
from moto.s3.models import s3_backends
from moto.server import ThreadedMotoServer

FRAME = to_image(np.zeros((16, 16, 3), np.uint8))
ODD_IDS = [
    "plain",
    "a space",
    "a+plus",
    "100% %2F",
    "a&b=c#d",
    "what?",
    "<tag> 'x\"",
    "caf\u00e9",
    "the\u0301",
    "ロボット🤖",
    "v1.2.final",
    "deep/er/still",
    "double//slash",
    "back\\slash",
    "tab\there",
    "Case",
    "case",
]


@pytest.fixture(scope="module")
def aws():
    """The variables that lead to a moto server."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
    }
    server.stop()


@pytest.fixture
def bucket(aws, monkeypatch):
    for name, value in aws.items():
        monkeypatch.setenv(name, value)
    return boto3.Session().resource("s3").create_bucket(Bucket=f"robots-{uuid.uuid4()}")


@pytest.fixture
def emulator(start_server):
    return Emulator(start_server("tests/interop/scripts/tiny_emulator.ts"))


@pytest.fixture
def run(run_dream, bucket, emulator):
    def run(*flags, command="run", **options):
        places = [f"s3://{bucket.name}/in", f"s3://{bucket.name}/out"]
        return run_dream(command, *places, "--json", *flags, env=emulator.env, **options).json

    return run


def upload(bucket, ids, prefix="in"):
    # Straight into moto, since thousands of requests would take a minute.
    backend = s3_backends["123456789012"]["aws"]
    for index, row_id in enumerate(ids):
        backend.put_object(bucket.name, f"{prefix}/{row_id}.png", FRAME)
        backend.put_object(bucket.name, f"{prefix}/{row_id}.npy", to_npy(np.full((1, 2), index)))


def download(bucket, key):
    return bucket.Object(f"out/{key}").get()["Body"].read()


def check_output(bucket, ids):
    """Each id is listed once, with its own source and its own video."""
    rows = pq.read_table(io.BytesIO(download(bucket, "metadata.parquet"))).to_pylist()
    assert sorted(row["row_id"] for row in rows) == sorted(ids)
    assert all(row["s3_uri"] == f"s3://{bucket.name}/in/{row['row_id']}.png" for row in rows)
    videos = {each.key: each for each in bucket.objects.filter(Prefix="out/videos/")}
    sizes = {f"out/{row['file_name']}": row["video_bytes"] for row in rows}
    assert {key: video.size for key, video in videos.items()} == sizes
    assert len({video.e_tag for video in videos.values()}) == len(ids)
    assert download(bucket, rows[0]["file_name"])[4:8] == b"ftyp"


@pytest.mark.parametrize("runtime", ["deno", "bun"])
def test_odd_keys_and_a_rerun(bucket, emulator, run, runtime):
    upload(bucket, ODD_IDS)
    upload(bucket, ["not this one"], prefix="in-old")
    assert run(runtime=runtime)["ok"] == len(ODD_IDS)
    rerun = run(runtime=runtime)
    assert (rerun["ok"], rerun["reused"]) == (0, len(ODD_IDS))
    assert emulator.ledger["debits"] == len(ODD_IDS)
    check_output(bucket, ODD_IDS)


def test_pairs_across_pages(bucket, run):
    # One more key in front, so that each page of 1,000 ends between a pair's two files.
    bucket.put_object(Key="in/README.md", Body=b"")
    upload(bucket, [f"row{index:04}" for index in range(1201)])
    estimate = run("--no-check", "--frames-per-row", 2, command="estimate")
    assert (estimate["rows"], estimate["failures"]) == (1201, [])


def test_three_shards_end_in_one_table(bucket, emulator, run):
    ids = [f"row{index:02}" for index in range(45)]
    upload(bucket, ids)
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda part: run("--shard", f"{part}/3"), (1, 2, 3)))
    assert all(result["ok"] > 0 for result in results)
    assert sum(result["ok"] for result in results) == emulator.ledger["debits"] == len(ids)
    check_output(bucket, ids)
