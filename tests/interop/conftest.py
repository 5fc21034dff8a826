"""Fixtures that start our programs, in an environment with no real key or address."""

import json
import os
import re
import socket
import subprocess
import tempfile
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RUNTIMES = {"deno": ["deno", "run", "--allow-all", "--quiet"], "bun": ["bun", "run"]}
TIMEOUT_S = 180

# Bound and never listening: it refuses every connection, and no other program can take it.
_closed = socket.socket()
_closed.bind(("127.0.0.1", 0))
NOWHERE = f"http://127.0.0.1:{_closed.getsockname()[1]}"
_home = tempfile.TemporaryDirectory(prefix="dream-interop-")

# Done on import, because the libraries read their variables on theirs.
for _name in list(os.environ):
    if re.match(r"DREAM_|HF_|HUGGING_?FACE_|AWS_|(HTTPS?|ALL|NO)_PROXY$", _name, re.IGNORECASE):
        del os.environ[_name]
os.environ.update(
    DREAM_BASE_URL=NOWHERE,
    HF_ENDPOINT=NOWHERE,
    HF_HOME=f"{_home.name}/huggingface",
    HF_HUB_DISABLE_TELEMETRY="1",
    HF_HUB_DISABLE_UPDATE_CHECK="1",
    HF_HUB_DISABLE_XET="1",
    HF_UPDATE_DOWNLOAD_COUNTS="0",
    AWS_ENDPOINT_URL=NOWHERE,
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=f"{_home.name}/aws-config",
    AWS_SHARED_CREDENTIALS_FILE=f"{_home.name}/aws-credentials",
    # For any address that a library has built in.
    https_proxy=NOWHERE,
    no_proxy="127.0.0.1,localhost",
    DO_NOT_TRACK="1",
    DENO_NO_UPDATE_CHECK="1",
    NO_COLOR="1",
)


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", r"ignore::DeprecationWarning:dream\..*")


@dataclass
class Finished:
    """A program that has ended."""

    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@dataclass
class Emulator:
    """A running `dream emulator`."""

    url: str

    @property
    def ledger(self):
        """Its `debits`, `spentMils`, `balanceMils` and `entries`, as they are now."""
        with urllib.request.urlopen(f"{self.url}/emulator/ledger") as reply:
            return json.load(reply)

    @property
    def env(self):
        """The variables that point either SDK at it."""
        return {"DREAM_BASE_URL": self.url}


def _command(script, args, runtime):
    return [*RUNTIMES[runtime], str(ROOT / script), *map(str, args)]


def _run(script, *args, runtime="deno", env=None, cwd=None, input="", code=0):
    done = subprocess.run(
        _command(script, args, runtime),
        env={**os.environ, **(env or {})},
        cwd=cwd,
        input=input,
        capture_output=True,
        encoding="utf-8",
        timeout=TIMEOUT_S,
    )
    assert code is None or done.returncode == code, f"{done.stderr}\n{done.stdout}"
    return Finished(done.returncode, done.stdout, done.stderr)


@pytest.fixture(scope="session")
def run_script():
    """`run_script(path, *args, runtime="deno", env={}, cwd=None, input="", code=0)` runs a
    TypeScript file, given from the project's root, and checks its exit code unless that is None.
    """
    return _run


@pytest.fixture(scope="session")
def run_dream():
    """`run_dream(*args, ...)` runs the `dream` command, with the options of `run_script`."""
    return lambda *args, **options: _run("cli/bin.ts", *args, **options)


@pytest.fixture(scope="module")
def start_server():
    """`start_server(path, *args)` starts a TypeScript server, and gives the URL that it prints
    first. It lasts until the module's last test.
    """
    children = []

    def start(script, *args, runtime="deno"):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        children.append(subprocess.Popen(_command(script, args, runtime), **pipes))
        url = children[-1].stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:"), f"{script} did not start"
        return url

    yield start
    for child in children:
        child.kill()
        child.communicate()


@pytest.fixture(scope="module")
def start_emulator(start_server):
    """`start_emulator(*flags)` starts `dream emulator`."""
    return lambda *flags, **options: Emulator(
        start_server("cli/bin.ts", "emulator", "--port", 0, *flags, **options)
    )
