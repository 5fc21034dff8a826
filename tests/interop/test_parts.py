"""A split table reads as one table, from its parts and from `metadata.parquet`."""

import re

import pytest
from conftest import ROOT

ROWS = 12_000
IDS = [f"ep_{index:06d}" for index in range(ROWS)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run_script):
    folder = tmp_path_factory.mktemp("split")
    run_script("tests/interop/scripts/save_many.ts", folder / "out", ROWS, runtime="bun")
    assert len(list((folder / "out/metadata.parquet.parts").glob("*.parquet"))) > 2
    return folder


@pytest.mark.parametrize("source", ["parts", "single file"])
def test_the_manuals_lines_read_every_row(folder, source, monkeypatch):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/large_jobs.md").read_text(), re.S)
    if source == "single file":
        code = re.sub(r"\.parts(/\*\.parquet)?", "", code)
    monkeypatch.chdir(folder)
    names = {}
    exec(code, names)

    for table in [names["frame"], names["relation"].df(), names["dataset"].to_pandas()]:
        table = table.sort_values("row_id")
        assert list(table.row_id) == IDS
        assert list(table.score) == [*range(ROWS - 2), 0.5, 0.5]
        assert (table.late.count(), table.note.iloc[-1]) == (2, "é")
        assert (table.pose.iloc[7]["x"], list(table.pose.iloc[-1]["tags"])) == (7, ["late"])
