"""Inputs for the default model, made by NumPy and Pillow."""

import io

import numpy as np
from PIL import Image

SLUG = "dreamdojo-2b-gr1"
HEIGHT, WIDTH, COLUMNS = 480, 640, 384
# The shortest episode: one chunk of actions, and the start frame.
STEPS, FRAMES, MILS = 12, 13, 65


def make_frame():
    y, x = np.mgrid[:HEIGHT, :WIDTH]
    return np.dstack([x * 255 // WIDTH, y * 255 // HEIGHT, (x // 80 + y // 80) % 2 * 200]).astype(
        np.uint8
    )


def make_actions(seed=0, steps=STEPS):
    return np.random.default_rng(seed).normal(0, 0.3, (steps, COLUMNS)).astype(np.float32)


def to_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def to_image(pixels, format="PNG", **options):
    file = io.BytesIO()
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    image.save(file, format, **options)
    return file.getvalue()


FRAME_PNG = to_image(make_frame())


def write_episodes(folder, ids):
    """Saves an episode for each id, each with actions of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    for seed, row_id in enumerate(ids):
        (folder / f"{row_id}.png").write_bytes(FRAME_PNG)
        (folder / f"{row_id}.npy").write_bytes(to_npy(make_actions(seed)))
    return folder
