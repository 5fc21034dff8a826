"""The vendor's real GR-1 episode, undone to raw joints and stored as LeRobot stores them, must come
back as it was.
"""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dream.examples import dreamdojo_grasp_real
from PIL import Image

DUMP = "tests/support/lerobot_dump.ts"
CAMERA = "observation.images.ego_view_freq20"
FPS = 20
# The recorded place of each of the model's columns: both arms, both hands, then the waist.
JOINTS = np.r_[0:7, 22:29, 7:13, 29:35, 41:44]
# The real episode is the second, so that in v3 it starts in the middle of its files.
LENGTHS = [101, 99]
TASKS = ["wait", "grasp"]
REAL = "episode_000001_row_000000"
FRAME, ACTIONS = dreamdojo_grasp_real()


@pytest.fixture(scope="module")
def joints(run_script):
    """The raw `action` and `observation.state` rows of both episodes."""
    robot = run_script(DUMP).json

    def to_raw(part, scaled):
        low, high = np.array([each for group in robot[part] for each in group["ranges"]]).T
        raw = np.zeros((len(scaled), 44))
        raw[:, JOINTS] = (scaled + 1) / 2 * (high - low) + low
        return raw

    # Only differences are known, and the state has taken the place of the first.
    samples = np.zeros((50, 29))
    for step in range(1, 48):
        samples[step + 1] = samples[step // 4 * 4] + ACTIONS[step, :29]
    # The rows between samples hold what would show if they were read.
    scaled = np.full((sum(LENGTHS), 29), 0.9)
    scaled[LENGTHS[0] :: 2] = samples
    state = np.full_like(scaled, 0.9)
    state[LENGTHS[0]] = ACTIONS[0, :29]
    return to_raw("action", scaled), to_raw("state", state)


def write_video(path, first, count, wide):
    """Only the real episode's third frame is its start frame: the others are that, shifted."""
    path.parent.mkdir(parents=True, exist_ok=True)
    shifts = range(first - LENGTHS[0] - 2, first + count - LENGTHS[0] - 2)
    raw = b"".join(np.roll(FRAME, 4 * shift, axis=1).tobytes() for shift in shifts)
    encoding = (
        "-vf scale=1066:800,format=rgb24,pad=1280:800:107:0:white -pix_fmt yuv420p -crf 10"
        if wide
        else "-c:v libx264rgb -qp 0"
    )
    source = f"-v error -f rawvideo -pix_fmt rgb24 -s 640x480 -r {FPS} -i -"
    flags = f"{source} {encoding} -preset ultrafast -g 10"
    subprocess.run([os.environ["FFMPEG_PATH"], *flags.split(), path], input=raw, check=True)


def to_table(joints, vector):
    action, state = joints
    episode = np.repeat([0, 1], LENGTHS)
    frame = np.concatenate([np.arange(length) for length in LENGTHS])
    return pa.table(
        {
            "action": pa.array(action.tolist(), vector),
            "observation.state": pa.array(state.tolist(), vector),
            "timestamp": (frame / FPS).astype(np.float32),
            "frame_index": frame,
            "episode_index": episode,
            "index": np.arange(len(frame)),
            "task_index": episode,
        }
    )


def write_table(table, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **options)


def write_info(root, size, **info):
    vector = {"dtype": "float32", "shape": [44], "names": None}
    camera = {"dtype": "video", "shape": [*size, 3], "info": {"video.fps": FPS}}
    features = {"action": vector, "observation.state": vector, CAMERA: camera}
    (root / "meta").mkdir(exist_ok=True)
    text = json.dumps({"fps": FPS, "chunks_size": 1000, "features": features, **info})
    (root / "meta/info.json").write_text(text)


def write_v2(root, joints):
    data = "data/chunk-{episode_chunk:03d}/episode_{episode_index:06d}.parquet"
    video = "videos/chunk-{episode_chunk:03d}/{video_key}/episode_{episode_index:06d}.mp4"
    write_info(root, (800, 1280), codebase_version="v2.0", data_path=data, video_path=video)
    table = to_table(joints, pa.list_(pa.float64()))
    for index, (first, length) in enumerate(zip([0, LENGTHS[0]], LENGTHS)):
        names = {"episode_chunk": 0, "episode_index": index, "video_key": CAMERA}
        write_table(table.slice(first, length), root / data.format(**names), compression="zstd")
        write_video(root / video.format(**names), first, length, wide=True)
    episodes = {"episode_index": [0, 1], "tasks": [[task] for task in TASKS], "length": LENGTHS}
    tasks = {"task_index": [0, 1], "task": TASKS}
    for name, columns in {"episodes": episodes, "tasks": tasks}.items():
        pd.DataFrame(columns).to_json(root / f"meta/{name}.jsonl", orient="records", lines=True)


def write_v3(root, joints):
    place = "chunk-{chunk_index:03d}/file-{file_index:03d}"
    data, video = f"data/{place}.parquet", f"videos/{{video_key}}/{place}.mp4"
    write_info(root, (480, 640), codebase_version="v3.0", data_path=data, video_path=video)
    names = {"chunk_index": 0, "file_index": 0, "video_key": CAMERA}
    write_table(to_table(joints, pa.list_(pa.float32(), 44)), root / data.format(**names))
    write_video(root / video.format(**names), 0, sum(LENGTHS), wide=False)
    episodes = {
        "episode_index": [0, 1],
        "tasks": [[task] for task in TASKS],
        "length": LENGTHS,
        "dataset_from_index": [0, LENGTHS[0]],
        "data/chunk_index": [0, 0],
        "data/file_index": [0, 0],
        f"videos/{CAMERA}/chunk_index": [0, 0],
        f"videos/{CAMERA}/file_index": [0, 0],
        f"videos/{CAMERA}/from_timestamp": [0.0, LENGTHS[0] / FPS],
        "stats/action/min": [[0.0] * 44] * 2,
    }
    write_table(pa.table(episodes), root / f"meta/episodes/{place.format(**names)}.parquet")
    tasks = pd.DataFrame({"task_index": [0, 1]}, index=pd.Index(TASKS, name="task"))
    tasks.to_parquet(root / "meta/tasks.parquet")


@pytest.fixture(scope="module", params=["v2", "v3"])
def dataset(request, joints, tmp_path_factory):
    root = tmp_path_factory.mktemp(request.param, numbered=False)
    {"v2": write_v2, "v3": write_v3}[request.param](root, joints)
    return root


def test_the_ranges_give_a_likely_pose(joints):
    """The round trip would pass with any ranges. Only the right ones give an upright robot."""
    state = joints[1][LENGTHS[0]]
    np.testing.assert_allclose(state[41:44], 0, atol=2e-3)
    np.testing.assert_allclose(state[[3, 25]], -1.85, atol=0.05)


@pytest.mark.parametrize("runtime", ["deno", "bun"])
def test_the_real_episode_comes_back(dataset, run_script, runtime, tmp_path):
    run_script(DUMP, dataset, tmp_path, runtime=runtime)
    actions = np.load(tmp_path / f"{REAL}.npy")
    assert actions.dtype == np.float32
    np.testing.assert_allclose(actions, ACTIONS, rtol=0, atol=1e-4)
    assert json.loads((tmp_path / f"{REAL}.json").read_text())["task"] == "grasp"

    frame = np.asarray(Image.open(tmp_path / f"{REAL}.png")).astype(int)
    before, right, after = (np.abs(frame - np.roll(FRAME, by, axis=1)).mean() for by in (-4, 0, 4))
    # The v3 video is lossless. The v2 one is enlarged, padded and lossy.
    assert right <= (0 if dataset.name == "v3" else 2)
    assert right < min(before, after) / 2


def test_the_command_runs_it_and_resumes(dataset, run_dream, tmp_path):
    command = ["run", dataset, tmp_path, "--robot", "gr1", "--emulator", "--json"]
    assert run_dream(*command).json["ok"] == 2
    row = pd.read_parquet(tmp_path / "metadata.parquet").set_index("row_id").loc[REAL]
    assert (row.episode_index, row.start_row, row.task, row.frame_count) == (1, 0, "grasp", 49)
    assert (tmp_path / row.file_name).stat().st_size == row.video_bytes
    assert run_dream(*command).json["reused"] == 2
