"""Our readers give what NumPy and Pillow give, on every form of file that we can generate."""

import hashlib
import io

import numpy as np
import pytest
import saved_forms as forms
from dream._inputs import coerce_start_frame
from episodes import to_npy
from PIL import Image, ImageOps

KINDS = ["arrays", "archives", "pngs", "jpegs", "turned", "other_sizes", "unreadable"]
KINDS += ["deep_grey", "golden"]
FILES = {kind: dict(getattr(forms, kind)()) for kind in KINDS}
# In levels of 255. JPEG leaves rounding and the smoothing of colour to the decoder.
JPEG_TOLERANCE = 8
# jpeg-js loses its place in a progressive file whose last restart interval is short.
MAY_BE_REFUSED = {"jpeg-restarts-progressive-131.jpg"}


@pytest.fixture(scope="module", params=["deno", "bun"])
def results(request, tmp_path_factory, run_script):
    """The folder with what we made of each file."""
    inputs, outputs = tmp_path_factory.mktemp("saved"), tmp_path_factory.mktemp("read")
    for files in FILES.values():
        for name, content in files.items():
            (inputs / name).write_bytes(content)
    run_script("tests/interop/scripts/read_files.ts", inputs, outputs, runtime=request.param)
    return outputs


def check_all(kind, results, find_fault):
    """Fails with every file that was refused or misread, not only the first."""
    faults = []
    for name, content in FILES[kind].items():
        refusal = results / f"{name}.refused"
        if name in MAY_BE_REFUSED and refusal.exists():
            continue
        fault = refusal.read_text() if refusal.exists() else find_fault(results / name, content)
        faults += [f"{name}: {fault}"] if fault else []
    assert FILES[kind] and not faults, "\n".join(faults)


def compare_pixels(path, expected, tolerance=0):
    received, expected = np.asarray(Image.open(path), int), np.asarray(expected, int)
    if received.shape != expected.shape:
        return f"the shape is {received.shape}, not {expected.shape}"
    distance = np.abs(received - expected).max()
    return distance > tolerance and f"off by {distance}"


def compare_floats(path, expected):
    # Byte for byte, so our writer is NumPy's too, and -0 is not 0.
    is_same = path.read_bytes() == to_npy(np.array(expected, np.float32, order="C"))
    return not is_same and f"{np.load(path)} is not {expected}"


def upright(content):
    return ImageOps.exif_transpose(Image.open(io.BytesIO(content))).convert("RGB")


def test_arrays(results):
    def find_fault(path, content):
        array = np.load(io.BytesIO(content))
        return compare_floats(path, array[0] if "batch" in path.name else array)

    check_all("arrays", results, find_fault)


def test_archives(results):
    def find_fault(path, content):
        episode = np.load(io.BytesIO(content))
        frame = upright(coerce_start_frame(episode["start_frame"]))
        actions = path.with_name(f"{path.name}.npy")
        return compare_pixels(path, frame) or compare_floats(actions, episode["actions"])

    check_all("archives", results, find_fault)


def test_pngs(results):
    def find_fault(path, content):
        image = Image.open(io.BytesIO(content))
        image.info.pop("transparency", None)
        if image.mode == "I;16":
            # Pillow would clip these to white rather than scale them.
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        return compare_pixels(path, image.convert("RGB"))

    check_all("pngs", results, find_fault)


def test_jpegs(results):
    check_all("jpegs", results, lambda path, it: compare_pixels(path, upright(it), JPEG_TOLERANCE))


@pytest.mark.parametrize("kind", ["turned", "other_sizes"])
def test_orientation_and_crop(results, kind):
    def find_fault(path, content):
        image, tolerance = upright(content), JPEG_TOLERANCE if path.suffix == ".jpeg" else 0
        if path.name.startswith("fit"):
            # Pillow resamples in fixed point.
            image, tolerance = ImageOps.fit(image, (64, 48), Image.BILINEAR), tolerance + 1
        return compare_pixels(path, image, tolerance)

    check_all(kind, results, find_fault)


def test_deep_grey_is_not_left_for_the_engine_to_clip(results):
    sent = Image.open(results / "fit-deep-grey.png").convert("RGB")
    assert sent.getpixel((0, 0)) == (128, 128, 128)


def test_our_png_bytes_never_change(results):
    # Digests and idempotency keys hold them: other bytes would make saved rows conflicts.
    assert not compare_pixels(results / "golden.png", upright(FILES["golden"]["golden.png"]))
    digest = hashlib.sha256((results / "golden.png").read_bytes()).hexdigest()
    assert digest == "45a809b7738d9e9223c477c0c4b53229e4280f46cb3ebd3bb8adf171830d7c30"


def test_damaged_files_are_refused(results):
    accepted = [name for name in FILES["unreadable"] if not (results / f"{name}.refused").exists()]
    assert accepted == []
