"""What Python's own libraries do with a Hub. They read its address on import, so these functions
run in a process of their own, after `point_at`.
"""

import io
import os

from PIL import Image

TOKEN = "hf_write_token"


def point_at(url):
    assert url.startswith("http://127.0.0.1:")
    os.environ.update(HF_ENDPOINT=url, HF_TOKEN=TOKEN)
    import datasets

    # The dataset viewer is another service, on another host.
    datasets.config.USE_PARQUET_EXPORT = False
    datasets.disable_progress_bars()


def push_episodes(repo, split, frames, actions, config="default"):
    import datasets as ds

    features = {
        "name": ds.Value("string"),
        "frame": ds.Image(),
        "wrist": ds.Image(),
        "actions": ds.Array2D(actions[0].shape, "float32"),
        "lists": ds.List(ds.List(ds.Value("float64"))),
        "big": ds.Value("int64"),
        "pose": {"xyz": ds.List(ds.Value("float32")), "ok": ds.Value("bool")},
    }
    images = [Image.open(io.BytesIO(frame)) for frame in frames]
    columns = {
        "name": [f"{config} {split} #{i}" for i in range(len(frames))],
        "frame": [{"bytes": frame, "path": "/home/uploader/a.png"} for frame in frames],
        "wrist": images,
        "actions": actions,
        "lists": [each.tolist() for each in actions],
        "big": [2**63 - 1 - i for i in range(len(frames))],
        "pose": [{"xyz": [0.5, i], "ok": True} for i in range(len(frames))],
    }
    dataset = ds.Dataset.from_dict(columns, features=ds.Features(features))
    dataset.push_to_hub(repo, config_name=config, split=split, num_shards=2)


def upload(repo, files):
    from huggingface_hub import CommitOperationAdd, HfApi

    api = HfApi()
    api.create_repo(repo, repo_type="dataset", exist_ok=True)
    operations = [CommitOperationAdd(path, content) for path, content in files.items()]
    api.create_commit(repo, operations, commit_message="Upload", repo_type="dataset")


def load(repo, split="train", **options):
    import datasets

    return list(datasets.load_dataset(repo, split=split, **options))


def load_features(repo):
    import datasets

    features = datasets.load_dataset(repo, split="train").features
    return {name: type(feature).__name__ for name, feature in features.items()}


def read_uri(uri):
    from huggingface_hub import HfFileSystem

    return HfFileSystem().read_bytes(uri)


def download(repo, path):
    from huggingface_hub import hf_hub_download

    with open(hf_hub_download(repo, path, repo_type="dataset"), "rb") as file:
        return file.read()


def load_card(repo):
    from huggingface_hub import DatasetCard

    return DatasetCard.load(repo).data.to_dict()


def run_vendor(source, repo, engine_url):
    import dream
    from dream.io import RolloutSink, frames_from_dir

    client = dream.Client(api_key="any", base_url=engine_url)
    client.predict_many(frames_from_dir(source), RolloutSink.hf(repo, shard_rows=2), progress=False)
