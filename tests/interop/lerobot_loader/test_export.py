"""LeRobot's own classes write a recording, and load the dataset that two commands make from it."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import av
import hub_client
import numpy as np
import pytest
import torch
from conftest import RUNTIMES
from lerobot.datasets.lerobot_dataset import LeRobotDataset
from lerobot.policies.act.configuration_act import ACTConfig
from lerobot.policies.factory import make_policy, make_pre_post_processors

CAMERA = "observation.images.ego_view_freq20"
TASKS = ["pick up the cup", "wave, twice: ü"]
ROWS, HORIZON, VARIANTS = 99, 48, 8
# The recorded places of the joints that the model takes. The others are the legs and the neck.
MOVED = np.r_[0:13, 22:35, 41:44]
STILL = np.setdiff1d(np.arange(44), MOVED)


@pytest.fixture(scope="module")
def recording(tmp_path_factory, run_script):
    """The folder of a GR-1 recording of two episodes, and the targets in it."""
    low, high = np.full(44, -0.1), np.full(44, 0.1)
    for group in run_script("tests/support/lerobot_dump.ts").json["action"]:
        place = slice(group["start"], group["start"] + len(group["ranges"]))
        low[place], high[place] = np.array(group["ranges"]).T
    phases = np.random.default_rng(0).uniform(0, 6, (2, 1, 44))
    waves = np.sin(np.arange(ROWS)[:, None] / 15 + phases)
    actions = (low + (high - low) * (0.5 + 0.3 * waves)).astype(np.float32)

    root = tmp_path_factory.mktemp("recording") / "teleop"
    joints = {"dtype": "float32", "shape": (44,), "names": None}
    camera = {"dtype": "video", "shape": (96, 128, 3), "names": ["height", "width", "channels"]}
    features = {"action": joints, "observation.state": joints, CAMERA: camera}
    dataset = LeRobotDataset.create("lab/teleop", 20, features, root=root, video_backend="pyav")
    for episode, task in enumerate(TASKS):
        for row, action in enumerate(actions[episode]):
            picture = np.full((96, 128, 3), (40 + 120 * episode, 100, row), np.uint8)
            picture[20:60, 30:70] = 230
            frame = {"action": action, "observation.state": action, CAMERA: picture, "task": task}
            dataset.add_frame(frame)
        dataset.save_episode()
    dataset.finalize()
    return root, actions


@pytest.fixture(scope="module", params=RUNTIMES)
def job(request, recording, tmp_path_factory, start_emulator, run_dream):
    """A folder in which `out` has the variants and the plain rows, and `dataset` is its export."""
    folder = tmp_path_factory.mktemp("job")
    options = {"runtime": request.param, "env": start_emulator().env, "cwd": folder}
    run = ["run", recording[0], "out", "--robot", "gr1", "--budget", 50]
    run_dream(*run, "--variants", VARIANTS, "--batch", 8, **options)
    run_dream(*run, **options)
    run_dream("export", "out", "dataset", **options)
    return folder, request.param


def load(job, **options):
    return LeRobotDataset("lab/set", root=job[0] / "dataset", video_backend="pyav", **options)


def all_actions(dataset):
    return np.stack(list(dataset.hf_dataset["action"]))


def test_episodes_have_their_own_frames_and_tasks(job):
    dataset = load(job)
    assert (dataset.num_episodes, len(dataset), dataset.fps) == (18, 18 * HORIZON, 10)
    for index in [0, 4, 9, 17]:
        episode = dataset.meta.episodes[index]
        with av.open(str(job[0] / f"out/videos/{episode['row_id']}.mp4")) as video:
            pictures = [frame.to_ndarray(format="rgb24") for frame in video.decode()]
        assert episode["synthetic"] and episode["source_episode_index"] == index // 9
        for frame in [0, 20, HORIZON - 1]:
            item = dataset[index * HORIZON + frame]
            assert (item["task"], item["frame_index"]) == (TASKS[index // 9], frame)
            picture = (item[CAMERA] * 255).round().permute(1, 2, 0).numpy()
            assert np.array_equal(picture, pictures[frame])


def test_actions_are_the_recordings_or_its_noisy_targets(job, recording):
    exported = all_actions(load(job)).reshape(2, 1 + VARIANTS, HORIZON, 44)
    recorded = recording[1][:, None, 2:98:2]
    errors = np.abs(exported - recorded)
    assert errors[:, 0].max() < 1e-5
    assert errors[..., STILL].max() == 0
    assert 0.01 < errors[:, 1:, :, :7].mean() < 0.15


def test_statistics_are_those_of_the_data(job):
    dataset = load(job)
    actions, stats = all_actions(dataset).astype(float), dataset.meta.stats
    for name in ["min", "max", "mean", "std"]:
        np.testing.assert_allclose(stats["action"][name], getattr(actions, name)(0), atol=1e-6)
    np.testing.assert_allclose(stats["action"]["q99"], np.quantile(actions, 0.99, 0, method="nearest"))
    pictures = torch.stack([dataset[index][CAMERA] for index in range(0, len(dataset), 23)])
    assert stats[CAMERA]["mean"].shape == (3, 1, 1)
    np.testing.assert_allclose(stats[CAMERA]["mean"].ravel(), pictures.mean((0, 2, 3)), atol=0.04)


def test_a_loader_gives_batches_of_action_chunks(job):
    dataset = load(job, delta_timestamps={"action": [step / 10 for step in range(8)]})
    batch = next(iter(torch.utils.data.DataLoader(dataset, 4, sampler=[0, 45, 400, 863])))
    assert (batch["action"].shape, batch[CAMERA].shape) == ((4, 8, 44), (4, 3, 480, 640))
    assert batch["action_is_pad"].sum(1).tolist() == [0, 5, 0, 7]


def load_from_hub(repo, root):
    dataset = LeRobotDataset(repo, root=root, video_backend="pyav")
    return dataset.num_episodes, dataset[len(dataset) - 1]["task"]


def test_it_loads_from_the_hub_by_its_tag(job, start_server, run_dream, tmp_path):
    url = start_server("tests/support/hub_main.ts")
    env = {"HF_ENDPOINT": url, "HF_TOKEN": hub_client.TOKEN}
    run_dream("export", job[0] / "out", "hf://datasets/lab/set", runtime=job[1], env=env)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, hub_client.point_at, [url]) as pool:
        assert pool.submit(load_from_hub, "lab/set", tmp_path / "set").result() == (18, TASKS[1])


def test_a_policy_trains_on_it(job):
    config = ACTConfig(
        device="cpu",
        chunk_size=8,
        n_action_steps=8,
        dim_model=32,
        dim_feedforward=32,
        n_encoder_layers=1,
        use_vae=False,
        pretrained_backbone_weights=None,
    )
    dataset = load(job, delta_timestamps={"action": [step / 10 for step in range(8)]})
    torch.manual_seed(0)
    policy = make_policy(config, ds_meta=dataset.meta)
    normalise, _ = make_pre_post_processors(config, dataset_stats=dataset.meta.stats)
    batch = normalise(next(iter(torch.utils.data.DataLoader(dataset, 2, sampler=[3, 500]))))
    assert batch["action"].abs().max() < 10
    # ACT takes no state here, but it asks this key for the device.
    batch["observation.state"] = torch.empty(0)
    optimizer, losses = torch.optim.Adam(policy.parameters(), 1e-3), []
    for _ in range(3):
        loss, _ = policy(batch)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0]
