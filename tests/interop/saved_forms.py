"""Files in every form that NumPy, Pillow and the PNG standard allow, by name."""

import io
import itertools
import struct
import zlib

import numpy as np
from episodes import to_image, to_npy
from PIL import Image

random = np.random.default_rng(0)
ENDS = {"little": "<", "big": ">"}


def extremes(dtype):
    """A (6, 7) array of random values and those at the edges of its type."""
    if dtype.kind == "f":
        info = np.finfo(np.float16 if dtype.itemsize == 2 else np.float32)
        edges = [0, -0.0, 1, -0.5, info.max, info.min, info.tiny, info.smallest_subnormal]
        values = random.normal(0, 100, 42).astype(dtype) / dtype.type(3)
    else:
        info = np.iinfo(dtype)
        edges = [0, 1, info.max, info.min]
        values = random.integers(info.min, info.max, 42, dtype=dtype)
    values[: len(edges)] = edges
    return values.reshape(6, 7)


def arrays():
    dtypes = {np.dtype(code).str: np.dtype(code) for code in "efdgbhiqBHIQ"}.values()
    forms = itertools.product(dtypes, ENDS, "CF", (1, 2, 3), ("plain", "batch"))
    for dtype, ends, order, version, axes in forms:
        array = extremes(dtype).astype(dtype.newbyteorder(ENDS[ends]))
        array = np.asarray(array[None] if axes == "batch" else array, order=order)
        file = io.BytesIO()
        np.lib.format.write_array(file, array, version=(version, 0))
        yield f"actions-{dtype.name}-{ends}-{order}-v{version}-{axes}.npy", file.getvalue()
    for shape in [(), (0,), (5,), (0, 3), (2, 3, 4), (2, 3, 4, 5)]:
        yield (
            f"array-{len(shape)}-{sum(shape)}.npy",
            to_npy(np.array(random.random(shape), order="F")),
        )


class Pipe(io.RawIOBase):
    """A file that cannot seek, so that a zip's sizes come after its data."""

    content = b""

    def write(self, data):
        self.content += bytes(data)
        return len(data)


def archives():
    frame = random.integers(0, 256, (48, 64, 3), dtype=np.uint8)
    # Pixels may spell the marks that part the files of a zip.
    frame.flat[300:312] = list(b"PK\x07\x08PK\x03\x04PK\x01\x02")
    frames = {
        "bytes": frame,
        "fortran": np.asfortranarray(frame),
        "planar": frame.transpose(2, 0, 1).copy(),
        "floats": random.random((48, 64, 3), dtype=np.float32),
        "doubles": frame / 255,
    }
    for (kind, start_frame), save in itertools.product(
        frames.items(), (np.savez, np.savez_compressed)
    ):
        for file in (io.BytesIO(), Pipe()):
            actions = np.asfortranarray(random.normal(size=(12, 5)))
            save(file, notes=np.array([{}]), actions=actions, start_frame=start_frame)
            content = file.content if isinstance(file, Pipe) else file.getvalue()
            yield f"episode-{kind}-{save.__name__}-{type(file).__name__}.npz", content


# Pillow reads every kind of PNG, but writes few of them.
DEPTHS_BY_COLOUR_TYPE = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
CHANNELS_BY_COLOUR_TYPE = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
ADAM7 = [
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
]


def chunk(kind, data=b""):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def random_png(width, height, colour_type, depth, interlaced):
    """Any bytes are valid rows, under any of the five filters."""
    bits = CHANNELS_BY_COLOUR_TYPE[colour_type] * depth
    rows = b""
    for x, y, x_step, y_step in ADAM7 if interlaced else [(0, 0, 1, 1)]:
        size = -(-len(range(x, width, x_step)) * bits // 8)
        for _ in range(y, height if size else 0, y_step):
            rows += bytes([random.integers(5)]) + random.bytes(size)
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, interlaced)
    palette = (
        chunk(b"PLTE", random.bytes(3 << depth)) + chunk(b"tRNS", b"\0")
        if colour_type == 3
        else b""
    )
    data = zlib.compress(rows)
    pixels = chunk(b"IDAT", data[:5]) + chunk(b"IDAT", data[5:])
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + palette + pixels + chunk(b"IEND")


def pngs():
    for colour_type, depths in DEPTHS_BY_COLOUR_TYPE.items():
        sizes = [(1, 1), (3, 2), (37, 21), (64, 48)]
        for depth, interlaced, (width, height) in itertools.product(depths, (0, 1), sizes):
            name = f"png-type{colour_type}-depth{depth}-interlace{interlaced}-{width}x{height}.png"
            yield name, random_png(width, height, colour_type, depth, interlaced)


def scene(width, height):
    """Smooth, since JPEG decoders may differ at edges, and unlike itself under any turn."""
    y, x = np.mgrid[:height, :width]
    channels = [40 + x * 180 / width, 220 - y * 180 / height, 128 + 50 * np.sin((x + 2 * y) / 40)]
    return Image.fromarray(np.dstack(channels).astype(np.uint8))


def jpegs():
    kinds = {
        **{f"ycc{s}": ("RGB", {"subsampling": ":".join(s)}) for s in ("444", "422", "420")},
        "rgb": ("RGB", {"keep_rgb": True}),
        "grey": ("L", {}),
        "grey420": ("L", {"subsampling": "4:2:0"}),
        "cmyk": ("CMYK", {}),
        "restarts": ("RGB", {"restart_marker_blocks": 3}),
        "greyrestarts": ("L", {"restart_marker_blocks": 5}),
        "optimized": ("RGB", {"optimize": True, "comment": b"\xff\xd9"}),
    }
    for (kind, (mode, options)), scans in itertools.product(
        kinds.items(), ("baseline", "progressive")
    ):
        for size in [(128, 96), (131, 101)]:
            image = scene(*size).convert(mode)
            if mode == "CMYK":
                image = Image.merge(
                    mode, [*image.split()[:3], image.split()[0].point(lambda v: v // 2)]
                )
            content = to_image(
                image, "JPEG", quality=95, progressive=scans != "baseline", **options
            )
            yield f"jpeg-{kind}-{scans}-{size[0]}.jpg", content


def turned():
    for orientation, format, ends in itertools.product(range(1, 9), ("jpeg", "png"), ENDS):
        exif = Image.Exif()
        exif.endian = ENDS[ends]
        exif.update({0x010F: "A camera", 0x0112: orientation})
        name = f"{orientation}-{ends}.{format}"
        content = to_image(scene(128, 96), format, exif=exif, quality=95)
        yield f"exif-{name}", content
        yield f"fit-exif-{name}", content


def other_sizes():
    sizes = [
        (1, 1),
        (2, 90),
        (31, 17),
        (63, 48),
        (64, 49),
        (48, 64),
        (128, 96),
        (333, 77),
        (1280, 720),
    ]
    for width, height in sizes:
        noise = random.integers(0, 256, (height, width, 3), dtype=np.uint8)
        yield f"fit-{width}x{height}.png", to_image(noise, compress_level=1)


def deep_grey():
    yield "fit-deep-grey.png", to_image(np.full((48, 64), 0x8000, np.uint16))


def golden():
    y, x = np.mgrid[:48, :64]
    yield "golden.png", to_image(np.dstack([x * y, x // 8 * 30, x ^ y]).astype(np.uint8))


def flip(content, at):
    return content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :]


def unreadable():
    """Files that hold no usable numbers, or not those that were saved."""
    for dtype in ("c8", "U3", "M8[s]", "O", "f4,f4"):
        yield f"bad-{np.dtype(dtype).name}.npy", to_npy(np.zeros((2, 2), dtype))
    for name, content in archives():
        if "bytes" in name:
            yield f"bad-flipped-{name}", flip(content, len(content) // 2)
            yield f"bad-cut-{name}", content[: len(content) // 2]
    png = to_image(scene(64, 48), compress_level=0)
    yield "bad-flipped.png", flip(png, len(png) // 2)
    yield "fit-bad-flipped.png", flip(png, len(png) // 2)
    yield "bad-cut.png", png[:-100]
    yield "bad-cut.jpg", to_image(scene(64, 48), "JPEG")[:-100]
