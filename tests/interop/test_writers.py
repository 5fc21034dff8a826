"""What pyarrow, pandas, polars and `datasets` write reaches the engine exactly, or not at all."""

import io
import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import written_tables as tables
from conftest import RUNTIMES
from PIL import Image
from recorder import record
from werkzeug.wrappers import Request

EXPECTED = [(pixels.tobytes(), npy) for pixels, npy in zip(tables.PIXELS, tables.NPYS)]


@dataclass
class Run:
    """What became of one table."""

    errors: list
    warnings: list
    # The pixels and the `.npy` file of each request.
    sent: list
    output: Path

    def saved(self, *columns):
        table = pq.read_table(self.output / "metadata.parquet", columns=list(columns))
        return {tuple(row.values()) for row in table.to_pylist()}


def read_request(sent):
    content_type = sent.headers["Content-Type"]
    request = Request.from_values(method="POST", data=sent.body, content_type=content_type)
    frame, actions = (request.files[name].read() for name in ("start_frame", "actions"))
    pixels = np.asarray(Image.open(io.BytesIO(frame))).tobytes()
    return json.loads(request.form["params"])["seed"], (pixels, actions)


@pytest.fixture(scope="module")
def engine(start_server):
    return start_server("tests/interop/scripts/tiny_emulator.ts")


@pytest.fixture(params=RUNTIMES)
def buy(request, engine, run_script, tmp_path, monkeypatch):
    """`buy(writers)` writes each table, runs it, and gives a `Run` for each name."""
    inputs, outputs = tmp_path / "in", tmp_path / "out"
    inputs.mkdir()
    for name, content in tables.FILES.items():
        (inputs / name).write_bytes(content)
    monkeypatch.chdir(inputs)

    def buy(writers):
        writers = dict(writers)
        for name, write in writers.items():
            write(inputs / name)
        with record(engine) as proxy:
            options = {"runtime": request.param, "env": {"DREAM_BASE_URL": proxy.url}}
            script = "tests/interop/scripts/run_tables.ts"
            results = run_script(script, inputs, outputs, *writers, **options).json
        sent = defaultdict(list)
        for seed, files in (read_request(each) for each in proxy.requests if each.method == "POST"):
            sent[seed].append(files)
        return {
            name: Run(**result, sent=sent[seed], output=outputs / name)
            for seed, (name, result) in enumerate(zip(writers, results, strict=True))
        }

    return buy


def check_sent(runs):
    """Fails with every table that was refused or misread, not only the first."""
    faults = [
        f"{name}: {run.errors[:1] or 'other bytes were sent'}"
        for name, run in runs.items()
        if run.errors or sorted(run.sent) != sorted(EXPECTED)
    ]
    assert runs and not faults, "\n".join(faults)


@pytest.mark.parametrize("writer", tables.WRITERS)
def test_a_writers_rows_reach_the_engine(buy, writer):
    runs = buy(tables.WRITERS[writer]())
    check_sent(runs)
    for name, run in runs.items():
        expected = set(zip(tables.IDS, tables.TASKS, tables.REWARDS))
        assert run.saved("row_id", "task", "reward") == expected, name


def test_ids_of_every_type_are_kept(buy):
    runs = buy(
        (f"{name}.parquet", tables.by_pyarrow(tables.columns(id=ids)))
        for name, (ids, _) in tables.TYPED_IDS.items()
    )
    check_sent(runs)
    for name, (ids, expected) in tables.TYPED_IDS.items():
        expected = expected or map(str, ids.to_pylist())
        assert runs[f"{name}.parquet"].saved("row_id") == {(each,) for each in expected}, name


def test_a_carried_column_stops_no_row(buy):
    runs = buy(tables.carried_columns())
    check_sent(runs)
    for name, run in runs.items():
        table = pq.read_table(run.output / "metadata.parquet")
        table.validate(full=True)
        assert sorted(table["row_id"].to_pylist()) == sorted(tables.IDS), name


def test_what_cannot_be_read_is_refused_unpaid_with_its_cause(buy):
    cases = list(tables.lossy_tables())
    runs = buy((name, write) for name, write, _ in cases)
    faults = [
        f"{name}: {runs[name].errors[:1]}"
        for name, _, cause in cases
        if runs[name].sent or not any(cause in error for error in runs[name].errors)
    ]
    assert not faults, "\n".join(faults)
