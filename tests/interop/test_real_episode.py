"""The main job, on the recorded GR-1 episode that comes with the vendor's package."""

import os
import subprocess

import dream
import numpy as np
import pyarrow.parquet as pq
import pytest
from episodes import SLUG
from PIL import Image

FRAME, ACTIONS = dream.examples.dreamdojo_grasp_real()


@pytest.fixture(scope="module")
def episodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("episodes")
    Image.fromarray(FRAME).save(folder / "grasp_00.png")
    for index in range(16):
        np.save(folder / f"grasp_{index:02}.npy", ACTIONS)
        (folder / f"grasp_{index:02}.png").write_bytes((folder / "grasp_00.png").read_bytes())
    return folder


def decode_strictly(path):
    strict = ["-v", "warning", "-xerror", "-err_detect", "+crccheck+bitstream+buffer+explode"]
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    done = subprocess.run(
        [os.environ["FFMPEG_PATH"], *strict, "-i", path, *raw], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    return np.frombuffer(done.stdout, np.uint8).reshape(-1, 480, 640, 3)


@pytest.mark.parametrize("runtime", ["deno", "bun"])
def test_sixteen_episodes(start_emulator, run_dream, episodes, tmp_path, runtime):
    emulator = start_emulator(runtime=runtime)
    options = {"runtime": runtime, "env": emulator.env}
    estimate = run_dream("estimate", episodes, "--json", **options).json
    assert (estimate["rows"], estimate["totalFrames"], estimate["totalUsd"]) == (16, 784, 0.392)

    result = run_dream("run", episodes, tmp_path, "--json", **options).json
    assert (result["ok"], result["costUsd"], emulator.ledger["spentMils"]) == (16, 0.392, 3920)
    rows = pq.read_table(tmp_path / "metadata.parquet").to_pylist()
    assert [row["frame_count"] for row in rows] == [49] * 16
    # Equal inputs give equal videos, so one stands for all.
    assert len({(tmp_path / row["file_name"]).read_bytes() for row in rows}) == 1
    video = decode_strictly(tmp_path / rows[0]["file_name"])
    assert len(video) == 49
    assert np.abs(video[0].astype(int) - FRAME).mean() < 3
    assert not np.array_equal(video[0], video[-1])


def test_a_sessions_frames_fit_the_vendors_socket(start_emulator):
    # It takes messages of up to 1 MiB, which a photograph comes near.
    with dream.Client(base_url=start_emulator().url) as client:
        with client.sessions.create(model=SLUG, initial_frame=FRAME) as session:
            frames = list(session.submit_actions(ACTIONS[:12]))
    assert len(frames) == 13 and np.array_equal(frames[0], FRAME)
