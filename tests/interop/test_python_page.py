"""docs/python.md accounts for every name in the vendor's SDK."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import shutil

import dream
from conftest import ROOT

MODULES = [dream] + [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(dream.__path__, "dream.")
]
EXPORTS = {name: getattr(m, name) for m in MODULES for name in getattr(m, "__all__", [])}
PAGE = (ROOT / "docs/python.md").read_text("utf-8")
PROSE = re.sub(r"```.*?```", "", PAGE, flags=re.DOTALL)
ON_THE_PAGE = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", PROSE))))


def members_of(value):
    """The public fields, methods and keyword arguments of a class or a function."""
    if inspect.isfunction(value):
        parameters = inspect.signature(value).parameters.values()
        return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    if not inspect.isclass(value):
        return set()
    names = {name for name in vars(value) if not name.startswith("_")}
    if dataclasses.is_dataclass(value):
        names |= {field.name for field in dataclasses.fields(value) if field.repr}
    return names.union(*(members_of(getattr(value, name, None)) for name in [*names, "__init__"]))


def test_every_export_is_on_the_page():
    assert "AsyncSession" in EXPORTS
    assert sorted(set(EXPORTS) - ON_THE_PAGE) == []


def test_every_member_is_on_the_page_or_is_ours_in_camel_case():
    sources = [
        path.read_text("utf-8") for top in ("src", "io") for path in (ROOT / top).rglob("*.ts")
    ]
    ours = set(
        re.findall(r"^  (?:readonly |async )?(\w+)\??[:(]", "\n".join(sources), re.MULTILINE)
    )
    # The arguments of functions that have no counterpart need none.
    mapped = [value for name, value in EXPORTS.items() if not name.startswith("coerce_")]
    theirs = set().union(*map(members_of, mapped)) - ON_THE_PAGE
    assert "balance_after_mils" in theirs
    missing = [name for name in theirs if re.sub(r"_(.)", lambda m: m[1].upper(), name) not in ours]
    assert sorted(missing) == []


def test_the_python_sample_runs(start_emulator, run_dream, tmp_path, monkeypatch):
    [code] = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    run_dream("example", tmp_path / "episodes")
    shutil.copy(tmp_path / "episodes/grasp_00.png", tmp_path / "frame.png")
    shutil.copy(tmp_path / "episodes/grasp_00.npy", tmp_path / "actions.npy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DREAM_BASE_URL", start_emulator().url)
    exec(code, {})
    assert len(list(tmp_path.rglob("*.mp4"))) == 17
