"""The same three rows, as pyarrow, pandas, polars and `datasets` write them.

Each generator gives a file's name, and a function that writes the file to a path.
"""

import base64
import csv
import json
import uuid
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import partial

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from episodes import to_image, to_npy
from PIL import Image

datasets.disable_progress_bars()
_random = np.random.default_rng(0)
IDS = ["1.1", "1.10", "007"]
TASKS = ["Tür öffnen", 'pick, then "place"; stop', "tilt 45°"]
REWARDS = [0.5, -1.25, None]
PIXELS = _random.integers(0, 256, (3, 16, 16, 3), np.uint8)
# Eighths have few digits, so that a writer that rounds its numbers changes nothing.
ACTIONS = (_random.integers(-99, 99, (3, 5, 2)) / 8).astype(np.float32)
PNGS = [to_image(pixels) for pixels in PIXELS]
NPYS = [to_npy(actions) for actions in ACTIONS]
# The files that the paths in cells name.
FILES = {f"{i}.png": png for i, png in enumerate(PNGS)}
FILES |= {f"{i}.npy": npy for i, npy in enumerate(NPYS)}

PATHS = {"frame": [f"{i}.png" for i in range(3)], "actions": [f"{i}.npy" for i in range(3)]}
INLINE = {"frame": PNGS, "actions": ACTIONS.tolist()}
LISTS = {"frame": PIXELS.tolist(), "actions": ACTIONS.tolist()}
TEXT = {
    "frame": [base64.b64encode(png).decode() for png in PNGS],
    "actions": [json.dumps(actions) for actions in ACTIONS.tolist()],
}
CODECS = ["none", "snappy", "gzip", "zstd", "lz4", "brotli"]


def columns(cells=INLINE, **more):
    return {"id": IDS, **cells, "task": TASKS, "reward": REWARDS, **more}


def by_pyarrow(data, **options):
    return partial(pq.write_table, pa.table(data), **options)


def tensors(array):
    return pa.FixedShapeTensorArray.from_numpy_ndarray(array)


def stored_as(array, axes):
    """The same array, with its values in memory in the order of these axes."""
    return array.transpose(axes).copy().transpose(np.argsort(axes))


def pyarrow_tables():
    for codec in CODECS:
        for version in ["1.0", "2.0"]:
            options = {"compression": codec, "data_page_version": version}
            yield f"{codec}-{version}.parquet", by_pyarrow(columns(LISTS), **options)
    planar = PIXELS.transpose(0, 3, 1, 2)
    cells = {
        "tensors": (tensors(PIXELS), tensors(ACTIONS)),
        "tensors-planar": (tensors(planar.copy()), tensors(ACTIONS.astype(np.float64))),
        "tensors-floats": (tensors(PIXELS.astype(np.float32)), tensors(ACTIONS.astype(np.float16))),
        "tensors-views": (tensors(planar), tensors(stored_as(ACTIONS, (0, 2, 1)))),
        "tensors-rotated": (tensors(stored_as(PIXELS, (0, 3, 1, 2))), tensors(ACTIONS)),
        "tensors-swapped": (tensors(stored_as(PIXELS, (0, 2, 1, 3))), tensors(ACTIONS)),
        "npy": (pa.array(PNGS, pa.large_binary()), pa.array(NPYS, pa.binary_view())),
        "text": (TEXT["frame"], TEXT["actions"]),
        "text-as-bytes": (
            list(map(base64.b64encode, PNGS)),
            list(map(str.encode, TEXT["actions"])),
        ),
        "json-type": (PNGS, pa.array(TEXT["actions"], pa.json_())),
        "dictionary-paths": [pa.array(paths).dictionary_encode() for paths in PATHS.values()],
    }
    for name, (frame, actions) in cells.items():
        yield f"{name}.parquet", by_pyarrow(columns({"frame": frame, "actions": actions}))
    yield "spark.parquet", by_pyarrow(columns(), flavor="spark", use_compliant_nested_type=False)
    yield "old.parquet", by_pyarrow(columns(), version="1.0", store_schema=False)
    deltas = {"id": "DELTA_BYTE_ARRAY", "frame": "DELTA_LENGTH_BYTE_ARRAY"}
    yield "deltas.parquet", by_pyarrow(columns(), use_dictionary=False, column_encoding=deltas)
    yield "plain.csv", partial(pyarrow.csv.write_csv, pa.table(columns(TEXT)))


def pandas_tables():
    steps = [list(actions) for actions in ACTIONS]
    inline = pd.DataFrame(columns({"frame": PNGS, "actions": steps}))
    paths, text = pd.DataFrame(columns(PATHS)), pd.DataFrame(columns(TEXT))
    yield "default.parquet", inline.to_parquet
    yield "index.parquet", inline.set_index("id").to_parquet
    yield "categories.parquet", paths.astype({"id": "category", "task": "category"}).to_parquet
    yield "default.csv", paths.to_csv
    yield "text.csv", text.to_csv
    yield "lists.csv", pd.DataFrame(columns(LISTS)).to_csv
    for extension in ["csv.gz", "tsv"]:
        yield f"paths.{extension}", partial(paths.to_csv, sep="\t" if extension == "tsv" else ",")
    ways = {
        "european": {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        "excel": {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        "unicode": {"sep": "\t", "encoding": "utf-16"},
        "mac": {"encoding": "mac_roman", "lineterminator": "\r"},
        "dos": {"encoding": "cp850", "lineterminator": "\r\n"},
        "quoted": {"quoting": csv.QUOTE_ALL},
        "bars": {"sep": "|"},
    }
    for name, options in ways.items():
        yield f"{name}.csv", partial(paths.to_csv, index=False, **options)
    records = partial(text.to_json, orient="records")
    yield "records.json", records
    yield "indented.json", partial(records, indent=2)
    for extension in ["jsonl", "jsonl.gz"]:
        yield f"lines.{extension}", partial(records, lines=True)


def polars_tables():
    inline, paths = pl.DataFrame(columns()), pl.DataFrame(columns(PATHS))
    arrays = pl.DataFrame(columns({"frame": pl.Series(PIXELS), "actions": pl.Series(ACTIONS)}))
    yield "default.parquet", inline.write_parquet
    yield "sink.parquet", arrays.lazy().sink_parquet
    for codec in ["uncompressed", *CODECS[1:]]:
        yield f"{codec}.parquet", partial(arrays.write_parquet, compression=codec)
    yield (
        "categories.parquet",
        paths.cast({"id": pl.Categorical, "frame": pl.Categorical}).write_parquet,
    )
    yield "default.csv", pl.DataFrame(columns(TEXT)).write_csv
    yield (
        "european.csv",
        partial(paths.write_csv, separator=";", decimal_comma=True, include_bom=True),
    )
    yield "paths.csv.zst", partial(paths.write_csv, compression="zstd")
    yield "lists.ndjson", pl.DataFrame(columns(LISTS)).write_ndjson
    yield "paths.json", paths.write_json


def dataset(cells, **features):
    made = datasets.Dataset.from_dict(columns(cells))
    return made.cast(datasets.Features({**made.features, **features}))


def datasets_tables():
    pictures = {"frame": list(map(Image.fromarray, PIXELS)), "actions": list(ACTIONS)}
    arrays = {"frame": datasets.Array3D((16, 16, 3), "uint8")}
    yield "default.parquet", dataset(pictures).to_parquet
    for name, shape in {"fixed": (5, 2), "any-length": (None, 2)}.items():
        actions = datasets.Array2D(shape, "float32")
        yield f"arrays-{name}.parquet", dataset(LISTS, **arrays, actions=actions).to_parquet
    yield "image-paths.parquet", dataset(PATHS, frame=datasets.Image()).to_parquet
    yield "paths.csv", dataset(PATHS).to_csv
    yield "lists.jsonl", dataset(LISTS).to_json
    yield "image-paths.jsonl", dataset(PATHS, frame=datasets.Image()).to_json
    yield "text.jsonl.gz", partial(dataset(TEXT).to_json, compression="gzip")

    def convert_webp(path):
        # This is the line that the refusal of a WebP column gives.
        converted = webp_dataset().cast_column("frame", datasets.Image())
        converted.map(lambda row: {"frame": row["frame"].convert("RGB")}).to_parquet(path)

    yield "converted-webp.parquet", convert_webp


def webp_dataset():
    frames = [to_image(pixels, "WEBP", lossless=True) for pixels in PIXELS]
    return dataset({**INLINE, "frame": frames})


WRITERS = {
    "pyarrow": pyarrow_tables,
    "pandas": pandas_tables,
    "polars": polars_tables,
    "datasets": datasets_tables,
}

MOMENT = datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)
UUIDS = [uuid.UUID(int=2**127 + i) for i in range(3)]
DECIMALS = [Decimal("1.10"), Decimal("-0.05"), Decimal("12345678901234567890.12")]
# For each type, a column of ids and the text that each must become.
TYPED_IDS = {
    "int64": (pa.array([2**63 - 1, 2**63 - 2, -(2**63)]), None),
    "uint64": (pa.array([2**64 - 1, 2**63, 0], pa.uint64()), None),
    "uint32": (pa.array([2**32 - 1, 2**31, 0], pa.uint32()), None),
    "float32": (pa.array([1.1, 0.3, 7], pa.float32()), ["1.1", "0.3", "7"]),
    "decimal": (pa.array(DECIMALS), None),
    "decimal256": (pa.array(DECIMALS, pa.decimal256(50, 2)), None),
    "uuid": (pa.array([each.bytes for each in UUIDS], pa.uuid()), list(map(str, UUIDS))),
    "bytes": (pa.array([each.encode() for each in IDS]), IDS),
    "date": (
        pa.array([date(2026, 1, day) for day in (1, 2, 3)]),
        [f"2026-01-0{day}T00:00:00.000Z" for day in (1, 2, 3)],
    ),
    "time": (pa.array([time(1, 2, second) for second in (1, 2, 3)]), None),
    "nanoseconds": (
        pa.array([1, 2, 10**6], pa.timestamp("ns")),
        [f"1970-01-01T00:00:00.{digits}Z" for digits in ("000000001", "000000002", "001")],
    ),
}


def carried_columns():
    """Tables with one more column, of every type and with its most awkward values."""
    most = [2**63 - 1, -(2**63) + 1, None]
    pairs = [[("a", 1), ("__proto__", 2)], [], None]
    arrow = {
        "null": pa.nulls(3),
        "floats": pa.array([float("nan"), float("-inf"), -0.0]),
        "half": pa.array(np.array([np.nan, np.inf, 1], np.float16)),
        "uint64": pa.array([2**64 - 1, 0, None], pa.uint64()),
        "decimal": pa.array(DECIMALS, pa.decimal256(76, 2)),
        "decimal32": pa.array([Decimal("1.10"), None, None], pa.decimal32(5, 2)),
        "date": pa.array([2**31 - 1, -(2**31), None], pa.date32()),
        "time": pa.array([time(1), time(23, 59, 59, 999), None]),
        "duration": pa.array([timedelta(days=-1), timedelta(0), None]),
        **{f"timestamp-{unit}": pa.array(most, pa.timestamp(unit)) for unit in ["ms", "us", "ns"]},
        "uuid": pa.array([UUIDS[0].bytes, None, None], pa.uuid()),
        "json": pa.array(["NaN", "{", '{"a": 1e999}'], pa.json_()),
        "bool8": pa.array([1, 0, None], pa.bool8()),
        "invalid-text": pa.array([b"\xff", b"\0", b""]).view(pa.string()),
        "fixed-bytes": pa.array([b"ab", None, b"\0\0"], pa.binary(2)),
        "map": pa.array(pairs, pa.map_(pa.string(), pa.int8())),
        "map-of-lists": pa.array(
            [[(1, [1])], [(2, None)], []], pa.map_(pa.int64(), pa.list_(pa.int8()))
        ),
        "map-by-struct": pa.array(
            [[({"a": 1}, 1)], [], None], pa.map_(pa.struct({"a": pa.int8()}), pa.int8())
        ),
        "lists": pa.array([[[None], [], None], [], None]),
        "list-view": pa.array([[1], [], None], pa.list_view(pa.int8())),
        "structs": pa.array([[{"a.b": {"c": [MOMENT]}}], [None, {"a.b": None}], None]),
        "struct-like-list": pa.array([{"list": {"element": 1}}, {"list": None}, None]),
        "struct-with-dots": pa.array([{"a.b": 1, "a": {"b": 2}}, None, None]),
        "tensor": tensors(ACTIONS),
        "booleans": pa.array([[True, None], [], [False] * 9]),
    }
    for name, values in arrow.items():
        for version, codec in [("1.0", "lz4"), ("2.0", "brotli")]:
            options = {"data_page_version": version, "compression": codec}
            yield f"{name}-{version}.parquet", by_pyarrow(columns(extra=values), **options)
    int96 = {"use_deprecated_int96_timestamps": True}
    yield "int96.parquet", by_pyarrow(columns(extra=[MOMENT, datetime.max, None]), **int96)
    names = {name: [1, 2, 3] for name in ["", "__proto__", "constructor", "a.b", "row_id"]}
    yield "names.parquet", by_pyarrow(columns(**names))
    twice = pa.table(columns(extra=[1, 2, 3])).append_column("extra", pa.array(IDS))
    yield "same-name.parquet", partial(pq.write_table, twice)

    more = {
        "period": pd.period_range("2026-01", periods=3, freq="M"),
        "interval": pd.interval_range(0, 3),
        "missing": pd.array([1, pd.NA, 3]),
        "zoned": pd.to_datetime([MOMENT, pd.NaT, MOMENT]).tz_convert("Asia/Tokyo"),
    }
    yield "pandas.parquet", pd.DataFrame(columns(**more)).to_parquet
    yield "pandas.csv", pd.DataFrame(columns(PATHS, **more, array=list(ACTIONS))).to_csv
    more = {
        "int128": pl.Series([2**100, -1, None], dtype=pl.Int128),
        "enum": pl.Series(["a", None, "b"], dtype=pl.Enum(["a", "b"])),
        "null": pl.Series([None] * 3),
        "array": pl.Series([[1, None], None, [3, 4]], dtype=pl.Array(pl.Int8, 2)),
        "time": pl.Series([time(1), None, time(2)]),
    }
    yield "polars.parquet", pl.DataFrame(columns(**more)).write_parquet

    def by_json_module(path):
        values = [float("nan"), {"a": [float("inf"), 10**30, "\ud800"]}, "\u2028"]
        table = columns(PATHS, extra=values)
        rows = [dict(zip(table, cells)) for cells in zip(*table.values())]
        path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))

    yield "json-module.jsonl", by_json_module


def lossy_tables():
    """Tables from which the rows cannot be read, each with what its refusal must say."""
    arrays = pd.DataFrame(columns({**PATHS, "actions": list(ACTIONS)}))
    paths = pd.DataFrame(columns(PATHS))
    normalised = tensors((PIXELS / 255 - 0.45) / 0.225)
    flat = {**INLINE, "actions": ACTIONS.reshape(3, -1).tolist()}
    scalars = [[list(step) for step in actions] for actions in ACTIONS]
    yield "pandas-arrays.csv", arrays.to_csv, "NumPy prints"
    yield "pandas-scalars.csv", paths.assign(actions=scalars).to_csv, "NumPy prints"
    yield (
        "datasets-lists.csv",
        dataset({**PATHS, "actions": LISTS["actions"]}).to_csv,
        "NumPy prints",
    )
    yield "pandas-bytes.csv", pd.DataFrame(columns()).to_csv, "Python prints"
    yield "pandas-default.json", paths.to_json, "lines=True"
    yield "pandas-split.json", partial(paths.to_json, orient="split"), "lines=True"
    yield "pandas-table.json", partial(paths.to_json, orient="table"), "lines=True"
    yield "pandas-index.json", partial(paths.to_json, orient="index"), "lines=True"
    yield "pandas.csv.bz2", paths.to_csv, "received bzip2"
    yield "pandas.csv.xz", paths.to_csv, "received xz"
    yield "pandas.csv.zip", paths.to_csv, "received a zip archive"
    yield "pandas-utf32.csv", partial(paths.to_csv, encoding="utf-32"), "UTF-8"
    yield (
        "pandas-cyrillic.csv",
        partial(paths.assign(task="куб").to_csv, encoding="cp1251"),
        "UTF-8",
    )
    yield "webp.parquet", webp_dataset().cast_column("frame", datasets.Image()).to_parquet, "a WebP"
    yield "normalised.parquet", by_pyarrow(columns({**INLINE, "frame": normalised})), "normalis"
    yield "flat.parquet", by_pyarrow(columns(flat)), "Reshape"
    twice = pa.table(columns()).append_column("actions", pa.array(NPYS))
    yield "same-name.parquet", partial(pq.write_table, twice), 'several columns named "actions"'
    raw = {**INLINE, "actions": [actions.tobytes() for actions in ACTIONS]}
    yield "tobytes.parquet", by_pyarrow(columns(raw)), ".npy"
